# @package _global_
# Korn and Ramadani 2025: their networks and loss. Our copy of the paper lacks the sizes.
defaults:
  - override /loss: non_saturating

model:
  name: forgan
  generator: {name: forgan, cell: gru, hidden: 24, noise: 4, increments: false, carry_state: false}
  critic: {name: forgan, cell: gru, hidden: 32, increments: false, head: 0}
  method:
    name: forgan
    batch_size: 96
    targets: 12
    warm_up: 6  # rows before a sequence's first target; null for the whole window
    critic_steps: 1
    # A faster generator leaves the critic blind; a slower one never learns to use its noise.
    optimiser: {name: soap, lr: 2.0e-3, betas: [0.0, 0.95], schedule: cosine, clip_norm: null}
    critic_optimiser: {name: soap, lr: 2.0e-2, betas: [0.0, 0.95], schedule: cosine, clip_norm: null}
  calibration: never
  rules: never
trainer:
  max_steps: 2400
  select: last  # the paper looks at validation paths, and then keeps the last weights
  validate_every: 800  # a path rereads its window at every step, which makes validation slow
  refit: never
report:
  sections:
    one_step_checks: {}
