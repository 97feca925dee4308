# @package _global_
# The study of `mawgan_ar3` at the settings that suit 100 rows best.
defaults:
  - override /data: ar3
  - override /model: mawgan
  - override /loss: wasserstein_light

data:
  source: {series: 30, copies: 7}
  missing: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]  # one level for each copy
model:
  generator: {lag: 3, hidden: 32, separate_columns: true, regression: false}
  critic: {hidden: 32}
  method:
    batch_size: 48
    free_steps: 24
    moment_weight: 0.0  # 100 rows fix the moments no better than the critic does
    optimiser: {lr: 1.0e-3}
  calibration: never
  rules: never
trainer:
  max_steps: 800
  refit: never
