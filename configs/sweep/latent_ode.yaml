# @package _global_
defaults:
  - shared/search

hydra:
  sweeper:
    params:
      model: latent_ode
      model.method.optimiser.lr: tag(log, interval(0.0003, 0.01))
      model.generator.width: choice(16, 32, 64)
      model.generator.initial_noise: choice(3, 5, 8)
