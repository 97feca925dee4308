# @package _global_
defaults:
  - override /loss: wasserstein_crps

model:
  name: sdegan
  generator:
    name: sdegan
    conditional: true  # false gives the paper's scenarios, which ignore the history
    state_size: 16
    width: 16
    initial_noise: 5
    noise: 3
    hurst: 0.5  # Brownian; or another number in (0, 1), or whittle or rescaled_range to estimate it
    ending: tanh  # of drift and diffusion; or sigmoid
    regression: true  # on the calendar and the known covariates; the networks model its residuals
  critic:
    name: sdegan
    state_size: 16
    width: 16
    ending: ${model.generator.ending}
  method:
    name: sdegan
    batch_size: 256
    critic_steps: 1
    optimiser: {name: adam, lr: 3.0e-3, betas: [0.5, 0.99], schedule: linear, clip_norm: 5.0}
    critic_optimiser: {name: adam, lr: 6.0e-3, betas: [0.5, 0.99], schedule: linear, clip_norm: null}
  transforms:
    - {name: power}
    - {name: normal_scores}
    - {name: harmonics}
    - {name: rolling_trend, window: 365, prior_rows: 90}
    - {name: standard}
trainer:
  max_steps: 800
report:
  sections:
    decomposition: {}
    residual_paths: {}
