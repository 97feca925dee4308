# @package _global_
defaults:
  - override /loss: relativistic

model:
  name: windowgan
  generator: {name: windowgan, width: 40}
  critic: {name: windowgan, width: 48}
  method:
    name: windowgan
    batch_size: 24  # of 24 steps; longer windows come fewer at a time
    hold_out: true  # a twelfth of the data, in short stretches, to choose the weights by
    marginal_weight: 6.0
    # Below 100,000 cells the rates fall, and the decay and loss.r1_r2_weight rise.
    optimiser: {name: soap, lr: 7.0e-3, betas: [0.5, 0.99], weight_decay: 0.15, schedule: linear, final_lr_share: 0.02}
    critic_optimiser: {name: soap, lr: 7.0e-3, betas: [0.5, 0.99], weight_decay: 0.15, schedule: linear, final_lr_share: 0.02}
  transforms: []  # it finds its own
  rules: auto
  calibration: never
trainer:
  max_steps: 1500
  select: realism
  validate_every: 500
report:
  sections: {realism: {}, synthetic_checks: null}
