# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: mtgan
      model.method.optimiser.lr: tag(log, interval(0.001, 0.01))
      model.method.critic_optimiser.lr: tag(log, interval(0.0005, 0.005))
      model.generator.layers.hidden: choice(16, 32, 64)
      model.generator.layers.dropout: interval(0.0, 0.4)
      loss.adversarial_weight: tag(log, interval(0.01, 0.5))
