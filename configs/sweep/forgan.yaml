# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: forgan
      model.method.optimiser.lr: tag(log, interval(0.001, 0.02))
      model.method.critic_optimiser.lr: tag(log, interval(0.0005, 0.01))
      model.generator.hidden: choice(24, 48, 96)
      model.generator.noise: choice(4, 16, 32)
      loss.adversarial_weight: tag(log, interval(0.03, 1.0))
