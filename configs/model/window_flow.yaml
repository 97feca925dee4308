# @package _global_
model:
  name: window_flow
  generator: {name: window_flow, width: 64, steps: 8, regression: true, pooled: true, texture: true}
  method:
    name: window_flow
    batch_size: 32
    hold_out: true
    optimiser: {name: soap, lr: 6.0e-3, betas: [0.9, 0.99], weight_decay: 0.05, schedule: linear, final_lr_share: 0.02}
  transforms: [{name: shared_offset}]
  rules: auto
  calibration: never
trainer:
  max_steps: 2400  # gives it at least the processor time of model=windowgan
  select: realism
  validate_every: 800
report:
  sections: {realism: {}, synthetic_checks: null}
