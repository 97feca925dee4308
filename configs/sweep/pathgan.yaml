# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: pathgan
      model.method.optimiser.lr: tag(log, interval(0.0005, 0.01))
      model.method.optimiser.weight_decay: tag(log, interval(0.1, 10.0))
      model.generator.hidden: choice(32, 64, 128)
      loss.adversarial_weight: tag(log, interval(0.01, 0.5))
