# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: mawgan
      model.method.optimiser.lr: tag(log, interval(0.0003, 0.005))
      model.method.critic_optimiser.lr: tag(log, interval(0.001, 0.01))
      model.generator.hidden: choice(32, 64, 128)
      model.method.critic_steps: choice(1, 2, 5)
      model.method.moment_weight: tag(log, interval(0.3, 10.0))
