# @package _global_
# A point forecast.
model:
  name: gru
  generator: {name: gru, hidden: 100}
  method:
    name: point
    batch_size: 16
    targets: 32
    optimiser: {name: adam, lr: 3.0e-3, schedule: cosine, clip_norm: 1.0}
  calibration: never
trainer:
  max_steps: 1000
