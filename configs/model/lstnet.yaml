# @package _global_
# A point forecast.
model:
  name: lstnet
  generator:
    name: lstnet
    layers:
      kernel: 6
      channels: 32
      hidden: 32
      skip: null  # the data's shortest season
      skip_hidden: 4
      activation: tanh
      dropout: 0.2
    highway: null  # fitted on up to 14 skips; 24 gives the paper's, which starts at random
  method:
    name: point
    batch_size: 16
    targets: 16
    optimiser: {name: adam, lr: 2.0e-3, schedule: cosine, clip_norm: 1.0}
  calibration: never
trainer:
  max_steps: 600
