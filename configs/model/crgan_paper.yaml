# @package _global_
# Yeo, Li and Gifford 2022. The rates, the lengths and the heads' width are our choices.
defaults:
  - crgan
  - _self_
  - override /loss: crgan_paper

baselines: [seasonal_naive, linear, gaussian_rnn_paper]
model:
  transforms: [{name: min_max}]
  generator: {cell: gru, hidden: 128, layers: 2, head: 128, output: sigmoid, feedback: 1.0}
  critic: {cell: gru, hidden: 128, layers: 2, head: 128}
  method:
    batch_size: 100
    targets: 100
    warm_up: 1
    optimiser: {lr: 2.0e-4, betas: [0.9, 0.999], final_lr_share: 0.05, clip_norm: null}
    critic_optimiser: {lr: 2.0e-4, betas: [0.9, 0.999], final_lr_share: 0.05}
    pretraining: mse
    pretraining_optimiser: {lr: 1.0e-3, betas: [0.9, 0.999], clip_norm: null}
  calibration: never
trainer:
  max_steps: 40000
  average: 0.0
  select: last
  validate_every: null
