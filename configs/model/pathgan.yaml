# @package _global_
defaults:
  - override /loss: wasserstein_crps

model:
  name: pathgan
  generator: {name: robust_pathgan, hidden: 64, dropout: 0.1}
  critic: {name: whole_path, hidden: 64}
  method:
    name: robust_pathgan
    batch_size: 256
    epochs: 4  # a short series gets fewer steps, but at least 100
    # The rate is lowered for a short series. The decay pulls towards model=linear.
    optimiser: {name: adam, lr: 3.0e-3, weight_decay: 0.3, schedule: linear, final_lr_share: 0.3, clip_norm: 1.0}
    critic_optimiser: {name: adam, lr: 2.0e-3, betas: [0.5, 0.99], schedule: linear, final_lr_share: 0.1}
  calibration: never  # its bands follow each history's own errors
  transforms: [{name: offset}]  # level and scale come from each history
  covariate_gaps: auto
trainer:
  max_steps: 1200
  average: 0.99
  validate_every: 100
  patience: 3
  least_gain: 0.004  # on many noisy series the score creeps down for ever
