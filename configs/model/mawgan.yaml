# @package _global_
defaults:
  - override /loss: wasserstein_light

model:
  name: mawgan
  generator:
    name: mawgan
    lag: null  # one past the shortest season, and at least 8; data.context caps it
    hidden: 64
    separate_columns: false
    gaussian_start: true
    activation: relu  # or tanh
    noise: auto  # normal with the Gaussian start, and else uniform; or either by name
    regression: true  # on the calendar and the known covariates; the networks model its residuals
  critic:
    name: mawgan
    lag: ${model.generator.lag}
    separate_columns: ${model.generator.separate_columns}
    hidden: 64
    reads_mask: true
    activation: ${model.generator.activation}
  method:
    name: mawgan
    batch_size: 256
    critic_steps: 2
    critic_pause: 0  # steps between the stages in which only the forecaster learns
    free_steps: 8
    mask_forecasts: true
    moment_weight: 3.0
    optimiser: {name: adam, lr: 2.0e-3, betas: [0.5, 0.9], schedule: linear}
    critic_optimiser: {name: adam, lr: 5.0e-3, betas: [0.5, 0.9], schedule: linear}
trainer:
  max_steps: 1000
  select: last  # the critic judges free runs, of which a short forecast's CRPS says little
