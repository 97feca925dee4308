# @package _global_
# Di Persio et al. 2024 give these sizes and this rate, but no scores. The steps and the batch are ours.
model:
  name: latent_ode
  generator: {name: latent_ode, state_size: 16, width: 16, initial_noise: 3, observation_noise: false}
  method:
    name: latent_ode
    batch_size: 128
    optimiser: {name: adam, lr: 1.0e-3, schedule: constant, clip_norm: null}
  transforms: [{name: linear_trend}, {name: harmonics}, {name: standard}]
  calibration: never
  rules: never
trainer:
  max_steps: 2000
  select: last
  refit: never
report:
  sections:
    decomposition: {}
    residual_paths: {}
