# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: window_flow
      model.method.optimiser.lr: tag(log, interval(0.002, 0.015))
      model.method.optimiser.weight_decay: tag(log, interval(0.01, 0.5))
      model.generator.width: choice(48, 64, 96)
