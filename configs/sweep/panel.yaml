# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: panel
      model.method.lasso: tag(log, interval(1, 6))
      model.method.ridge: tag(log, interval(0.2, 3))
