seed: 0
resume: null
baselines:
- seasonal_naive
- linear
data:
  name: file
  simulated: false
  source: null
  path: series.csv
  columns: null
  time_column: null
  timezone: Europe/Berlin
  na_values: null
  resample: null
  aggregate: mean
  dayfirst: null
  time_format: null
  decimal: null
  encoding: null
  header: null
  sheet: null
  id_column: null
  horizon: 4
  context: null
  seasons: null
  split: null
  bounds: null
  holidays: null
  known_covariates: []
  past_covariates: []
  missing: 0.0
model:
  name: pathgan
  generator:
    name: pathgan
    hidden: 4
  critic:
    name: pathgan
    hidden: 4
  method:
    name: pathgan
    batch_size: 4
    optimiser:
      name: adam
      lr: 0.003
      weight_decay: 1.0
      schedule: linear
      final_lr_share: 0.1
      clip_norm: 1.0
    critic_optimiser:
      name: adam
      lr: 0.002
      betas:
      - 0.5
      - 0.99
      schedule: linear
      final_lr_share: 0.1
  transforms:
  - name: standard
  calibration: auto
loss:
  adversarial: wasserstein
  adversarial_weight: 0.1
  penalty_weight: 1.0
  crps_weight: 1.0
  crps_draws: 4
  mmd_weight: 0.0
  mmd_ratio: 0.01
  mmd_scale: 0.5
  multi_step: null
  multi_step_order: 5
  multi_step_weight: auto
  free_steps: 16
  generator_steps: 1
trainer:
  max_steps: 4
  average: 0.995
  select: horizon
  log_every: 20
  validate_every: null
  checkpoint_every: 200
  accelerator: cpu
  devices: 1
  num_nodes: 1
  threads: 1
evaluation:
  paths: 8
  origins: 12
  stride: null
  one_step_origins: null
report:
  sections:
    fans: {}
    calibration: {}
    questions: {}
    many_columns: {}
    synthetic_checks: {}
    all_scores: {}
    training_curves: {}
    data_profile: {}
