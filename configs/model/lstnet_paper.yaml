# @package _global_
# The point forecast of Lai et al. 2018, with the layers of mtgan_paper.
model:
  name: lstnet_paper
  generator:
    name: lstnet
    layers: {kernel: 6, channels: 100, hidden: 100, skip: null, skip_hidden: 5, activation: relu, dropout: 0.2}
    highway: 24
    bounded: true
  method:
    name: point
    batch_size: 128
    targets: 1
    optimiser: {name: adam, lr: 1.0e-3}
  calibration: never
  rules: never
trainer:
  max_steps: 2000
  average: 0.0
  select: last
  refit: never
