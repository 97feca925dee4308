# @package _global_
# Jones, Poudevigne-Durance and Qin 2022, section 3: 30 series at 7 levels of missing data.
# Every column is a fit of its own. The paper names no optimiser; Adam is our choice.
defaults:
  - override /data: ar3
  - override /model: mawgan
  - override /loss: wasserstein

data:
  source: {series: 30, copies: 7}
  missing: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]  # one level for each copy
model:
  generator: {lag: 3, hidden: 100, separate_columns: true, gaussian_start: false}
  critic: {hidden: 100, reads_mask: false}
  method:
    batch_size: 30
    critic_steps: 10
    free_steps: 1
    mask_forecasts: false
    moment_weight: 0.0
    optimiser: {lr: 1.0e-4, betas: [0.9, 0.999], schedule: constant}
    critic_optimiser: {lr: 1.0e-4, betas: [0.9, 0.999], schedule: constant}
  calibration: never
trainer:
  max_steps: 5000
  average: 0.0
  select: last
