# @package _global_
# Korn and Ramadani 2025. Sizes that our copy of the paper lacks are those of Koochali et al. 2019.
defaults:
  - override /loss: non_saturating

model:
  name: forgan
  generator: {name: forgan, cell: gru, hidden: 8, noise: 32, increments: false, carry_state: false}
  critic: {name: forgan, cell: gru, hidden: 64, increments: false, head: 0}
  method:
    name: forgan
    warm_up: null
    batch_size: 1000
    targets: 1
    critic_steps: 2
    optimiser: {name: rmsprop, lr: 1.0e-3, schedule: constant, clip_norm: null}
    critic_optimiser: {name: rmsprop, lr: 1.0e-3, schedule: constant, clip_norm: null}
  calibration: never
trainer:
  max_steps: 1000
  average: 0.0
  select: last  # the paper looks at validation paths, and then keeps the last weights
report:
  sections:
    one_step_checks: {}
