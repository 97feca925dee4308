# @package _global_
defaults:
  - override /loss: non_saturating_crps

model:
  name: forgan
  # On a CPU torch's LSTM is fused and its GRU is not.
  generator: {name: forgan, cell: lstm, hidden: 48, noise: 16, increments: true, carry_state: true}
  critic: {name: forgan, cell: lstm, hidden: 32, increments: true, head: 64}
  method:
    name: one_step
    batch_size: 16
    targets: 96
    critic_steps: 1
    optimiser: {name: adam, lr: 5.0e-3, betas: [0.5, 0.99], schedule: cosine, clip_norm: 1.0}
    critic_optimiser: {name: adam, lr: 3.0e-3, betas: [0.5, 0.99], schedule: cosine, clip_norm: null}
trainer:
  max_steps: 3000
  select: one_step
report:
  sections:
    one_step_checks: {}
