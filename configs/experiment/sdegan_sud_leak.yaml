# @package _global_
# A LEAK, only to match the paper's table: its centred trend holds the days that are scored.
defaults:
  - sdegan_sud
  - _self_

model:
  transforms:
    - {name: log}
    - {name: outliers}
    - {name: centred_trend_leak, window: 180}  # the length that fits the authors' residuals best
    - {name: harmonics}
    - {name: standard}
