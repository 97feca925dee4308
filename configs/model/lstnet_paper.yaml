# @package _global_
# The point forecast of Lai et al. 2018, from random weights, at a laptop's size.
# Their size is 'model.generator.layers={channels:100,hidden:100}'.
model:
  name: lstnet_paper
  generator:
    name: lstnet
    layers: {kernel: 6, channels: 32, hidden: 32, skip: null, skip_hidden: 5, activation: relu, dropout: 0.2}
    highway: 24
    bounded: true
  method:
    name: point
    batch_size: 16
    targets: 32
    optimiser: {name: adam, lr: 3.0e-3, schedule: cosine}
  calibration: never
  rules: never
trainer:
  max_steps: 800
  validate_every: 160
  refit: never
