# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: windowgan
      model.method.optimiser.lr: tag(log, interval(0.002, 0.015))
      model.generator.width: choice(32, 40, 64)
      loss.r1_r2_weight: tag(log, interval(0.002, 0.3))
