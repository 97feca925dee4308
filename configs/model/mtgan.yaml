# @package _global_
defaults:
  - override /loss: least_squares_crps

model:
  name: mtgan
  generator:
    name: mtgan_scaled
    layers:
      kernel: 6
      channels: 32
      hidden: 32
      skip: null  # the data's shortest season
      skip_hidden: 4
      activation: tanh  # bounded, so the state stays finite in a run of any length
      dropout: 0.2
    highway: null  # how many rows back it reads; by default up to 14 skips
    noise: 8
    conditions: true
  critic:
    name: mtgan
    layers: ${model.generator.layers}
  method:
    name: one_step
    batch_size: 8
    targets: 32
    critic_steps: 1
    optimiser: {name: adam, lr: 5.0e-3, betas: [0.5, 0.99], schedule: cosine, clip_norm: 1.0}
    critic_optimiser: {name: adam, lr: 2.0e-3, betas: [0.5, 0.99], schedule: cosine, clip_norm: 1.0}
trainer:
  max_steps: 400  # the highway and the noise start from a closed-form fit
  validate_every: 80
