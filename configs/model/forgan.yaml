# @package _global_
defaults:
  - override /loss: non_saturating_crps

model:
  name: forgan
  # On a CPU torch's LSTM is fused and its GRU is not.
  generator: {name: forgan, cell: lstm, hidden: 32, noise: 32, increments: true, carry_state: true}
  critic: {name: forgan, cell: lstm, hidden: 32, increments: true, head: 64}
  method:
    name: one_step
    batch_size: 8
    targets: 192
    critic_steps: 2
    optimiser: {name: adam, lr: 6.0e-3, betas: [0.0, 0.99], schedule: cosine, clip_norm: 1.0}
    critic_optimiser: {name: adam, lr: 5.0e-3, betas: [0.0, 0.99], schedule: cosine, clip_norm: null}
trainer:
  max_steps: 2500
  select: one_step
report:
  sections:
    one_step_checks: {}
