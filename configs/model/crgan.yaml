# @package _global_
defaults:
  - override /loss: crgan

baselines: [seasonal_naive, linear, gaussian_rnn]
model:
  name: crgan
  # On a CPU torch's LSTM is fused and its GRU is not. A null size follows the series' length.
  generator: {name: crgan, cell: lstm, hidden: null, layers: 1, head: 32, output: error, noise: empirical, feedback: auto, conditions: true}
  critic: {name: crgan, cell: lstm, hidden: null, layers: 1, head: 48}
  method:
    name: crgan
    batch_size: 16
    targets: 128
    warm_up: null  # rows of a sequence that are read but not scored; null for data.context
    optimiser: {name: soap, lr: 8.0e-3, betas: [0.0, 0.95], schedule: cosine, final_lr_share: 0.02, clip_norm: 1.0}
    critic_optimiser: {name: adam, lr: 3.0e-3, betas: [0.5, 0.99], schedule: cosine, final_lr_share: 0.02}
    free_start: null  # true rows before a free run of loss.multi_step; likewise
    most_passes: 60  # over the data; then only the shape of the noise learns on
    anchor_weight: 1.0  # keeps the mean and sd from drifting against the head
    pretraining: likelihood
    pretraining_steps: 1500
    pretraining_optimiser: {name: adam, lr: 2.0e-2, betas: [0.9, 0.99], schedule: cosine, final_lr_share: 0.05, clip_norm: 1.0}
trainer:
  max_steps: 1500
  select: last  # CRPS barely sees the noise's shape, and would keep a half-learnt one
  validate_every: 500
report:
  sections:
    one_step_noise: {}
    differences: {}
