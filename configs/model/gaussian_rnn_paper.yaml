# @package _global_
# The rival at the size of crgan_paper.
defaults:
  - gaussian_rnn
  - _self_

model:
  generator: {cell: gru, hidden: 32, layers: 1, increments: false, conditions: false}
  method:
    batch_size: 16
    targets: 64
    optimiser: {name: soap, lr: 1.0e-2, betas: [0.9, 0.95], clip_norm: null}
  calibration: never
  rules: never
trainer:
  max_steps: 2000
  select: last
  refit: never
