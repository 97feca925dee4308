# @package _global_
defaults:
  - override /loss: non_saturating_crps

model:
  name: forgan
  # On a CPU torch's LSTM is fused and its GRU is not.
  generator: {name: forgan, cell: lstm, hidden: 32, noise: 16, increments: true, carry_state: true, conditions: true}
  critic: {name: forgan, cell: lstm, hidden: 32, increments: true, head: 64}
  method:
    name: forgan_free_run
    batch_size: 24
    targets: 32
    critic_steps: 1
    optimiser: {name: adam, lr: 6.0e-3, betas: [0.5, 0.99], schedule: cosine, clip_norm: 1.0}
    critic_optimiser: {name: adam, lr: 5.0e-3, betas: [0.5, 0.99], schedule: cosine, clip_norm: null}
  calibration: always  # it errs more on new rows than on those that set its spread
trainer:
  max_steps: 1600
  select: one_step
  threads: 1  # its tensors are small: a second thread doubles the processor time, and saves little
report:
  sections:
    one_step_checks: {}
