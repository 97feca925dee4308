# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: gru
      model.method.optimiser.lr: tag(log, interval(0.0005, 0.01))
      model.generator.hidden: choice(32, 64, 100, 200)
