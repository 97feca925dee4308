# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: lstnet
      model.method.optimiser.lr: tag(log, interval(0.0005, 0.01))
      model.generator.layers.hidden: choice(16, 32, 64)
      model.generator.layers.channels: choice(16, 32, 64)
      model.generator.layers.dropout: interval(0.0, 0.4)
