# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: crgan
      model.method.optimiser.lr: tag(log, interval(0.0005, 0.01))
      model.method.critic_optimiser.lr: tag(log, interval(0.0005, 0.01))
      model.generator.hidden: choice(32, 64, 128)
      model.generator.head: choice(16, 32, 64)
      loss.adversarial_weight: tag(log, interval(0.03, 1.0))
