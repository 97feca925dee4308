# @package _global_
defaults:
  - override /loss: relativistic

model:
  name: windowgan
  generator: {name: windowgan, width: 40, regression: true, pooled: true, texture: true}
  critic: {name: windowgan, width: 48}
  method:
    name: windowgan
    batch_size: 24  # for windows of 24 steps; a batch holds fewer of longer ones
    hold_out: true  # validate on a twelfth of the data, in short stretches
    marginal_weight: 6.0  # of the Wasserstein distance between real and fake marginals
    # Below 100,000 cells the learning rates fall, and the weight decay and loss.r1_r2_weight rise.
    optimiser: {name: soap, lr: 7.0e-3, betas: [0.5, 0.99], weight_decay: 0.15, schedule: linear, final_lr_share: 0.02}
    critic_optimiser: {name: soap, lr: 7.0e-3, betas: [0.5, 0.99], weight_decay: 0.15, schedule: linear, final_lr_share: 0.02}
  transforms: [{name: shared_offset}]  # the model fits its own value transform
  rules: auto
  calibration: never
trainer:
  max_steps: 1500
  select: realism
  validate_every: 500
report:
  sections: {realism: {}, synthetic_checks: null}
