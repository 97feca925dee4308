# @package _global_
model:
  name: panel
  generator: {name: panel, hidden: 16}  # units for each column
  method:
    name: panel
    batch_size: 384  # rows; up to four times as many of a large table
    lasso: 2.5  # on the linear weights; higher fits the training members less closely
    ridge: 2.0  # on the hidden units' weights
    optimiser: {lr: 0.015, betas: [0.9, 0.99], schedule: cosine}
  transforms: []
  calibration: never
data:
  collection: true
trainer:
  max_steps: 400
  average: 0.9
  select: last
baselines: []
