# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: gaussian_rnn
      model.method.optimiser.lr: tag(log, interval(0.002, 0.04))
      model.generator.hidden: choice(32, 64, 128)
      model.generator.layers: choice(1, 2)
