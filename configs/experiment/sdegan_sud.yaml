# @package _global_
# Di Persio et al. 2024, the Brownian model. The batch, the steps and the critic's steps are ours.
defaults:
  - override /data: sud_wind
  - override /model: sdegan
  - override /loss: wasserstein

model:
  generator: {conditional: false}
  method:
    batch_size: 128
    critic_steps: 1
    optimiser: {name: adadelta, lr: 0.5e-5, schedule: constant, clip_norm: null}
    critic_optimiser: {name: adadelta, lr: 0.5e-5, schedule: constant}
  # The paper's centred trend holds the days to be forecast; a line through the training rows does not.
  transforms:
    - {name: log}
    - {name: outliers}
    - {name: linear_trend}
    - {name: harmonics}
    - {name: standard}
  calibration: never
trainer:
  max_steps: 1000
  average: 0.0
  select: last  # the paper tunes on its validation rows, but picks no checkpoint
baselines: [climatology, ar1]
