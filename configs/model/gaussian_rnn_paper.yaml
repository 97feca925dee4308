# @package _global_
# The rival at the size and rates of crgan_paper.
defaults:
  - gaussian_rnn
  - _self_

model:
  transforms: [{name: min_max}]
  generator: {cell: gru, hidden: 128, layers: 2, increments: false}
  method:
    batch_size: 100
    targets: 100
    optimiser: {lr: 2.0e-4, betas: [0.9, 0.999], final_lr_share: 0.05, clip_norm: null}
  calibration: never
trainer:
  max_steps: 40000
  average: 0.0
  select: last
