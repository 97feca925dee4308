# @package _global_
# Yeo, Li and Gifford 2022: their networks, pre-training and losses, at a laptop's size.
# crgan_paper_full has their size.
defaults:
  - crgan
  - _self_
  - override /loss: crgan_paper

baselines: [seasonal_naive, linear, gaussian_rnn_paper]
model:
  generator: {cell: gru, hidden: 32, layers: 1, head: 32, output: range, noise: normal, feedback: 1.0, conditions: false}
  critic:
    cell: gru
    hidden: ${model.generator.hidden}
    layers: ${model.generator.layers}
    head: ${model.generator.head}
  method:
    batch_size: 24
    targets: 40
    warm_up: 20
    free_start: 24
    optimiser: {name: soap, lr: 2.0e-3, betas: [0.0, 0.95], clip_norm: null}
    critic_optimiser: {name: soap, lr: 5.0e-3, betas: [0.0, 0.95]}
    anchor_weight: 0.0
    pretraining: mse
    pretraining_steps: 1500
    pretraining_optimiser: {name: soap, lr: 1.0e-2, betas: [0.9, 0.95], clip_norm: null}
  calibration: never
  rules: never
trainer:
  max_steps: 2000
  validate_every: null
  refit: never
