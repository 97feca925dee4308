# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: sdegan
      model.method.optimiser.lr: tag(log, interval(0.0005, 0.01))
      model.method.critic_optimiser.lr: tag(log, interval(0.001, 0.02))
      model.generator.state_size: choice(8, 16, 32)
      model.generator.width: choice(16, 32, 64)
      loss.adversarial_weight: tag(log, interval(0.02, 0.5))
