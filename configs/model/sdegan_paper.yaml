# @package _global_
# Di Persio et al. 2024: their scenarios, networks and loss. The optimiser and its rates are ours.
defaults:
  - sdegan
  - _self_
  - override /loss: wasserstein_medium

model:
  generator: {conditional: false, regression: false}
  method:
    batch_size: 128
    critic_steps: 3
    optimiser: {clip_norm: null}
  # The paper's centred trend holds the days to be forecast; a line through the training rows does not.
  transforms: [{name: linear_trend}, {name: harmonics}, {name: standard}]
  calibration: never
  rules: never
trainer:
  max_steps: 600
  select: last  # the paper tunes on its validation rows, but picks no checkpoint
  refit: never
