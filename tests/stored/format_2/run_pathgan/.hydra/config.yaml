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
  collection: false
  attributes: []
  rules:
    nonnegative: auto
    tick: auto
    zeros: auto
    order: auto
model:
  name: pathgan
  generator:
    name: quantile_pathgan
    hidden: 4
    dropout: 0.1
  critic:
    name: pathgan
    hidden: 4
  method:
    name: quantile_pathgan
    batch_size: 4
    epochs: 12
    optimiser:
      name: adam
      lr: 0.003
      weight_decay: 0.3
      schedule: linear
      final_lr_share: 0.3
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
  - name: offset
  calibration: auto
  rules: auto
loss:
  adversarial: wasserstein
  adversarial_weight: 0.1
  penalty_weight: 1.0
  r1_r2_weight: 0.0
  proper: crps
  crps_weight: 1.0
  crps_draws: 4
  mmd_weight: 0.0
  mmd_ratio: 0.01
  mmd_scale: 0.5
  mmd_features: 0
  multi_step: null
  multi_step_order: 5
  multi_step_weight: auto
  free_steps: 16
  generator_steps: 1
trainer:
  max_steps: 4
  average: 0.99
  select: horizon
  patience: 3
  refit: auto
  log_every: 20
  validate_every: 100
  checkpoint_every: 200
  accelerator: cpu
  devices: 1
  num_nodes: 1
  threads: 1
  jobs_per_gpu: 1
  precision: 32-true
  max_time: null
  fast_dev_run: false
  profiler: null
callbacks: {}
logger:
  tensorboard:
    _target_: pytorch_lightning.loggers.TensorBoardLogger
    save_dir: null
    name: tensorboard
    version: ''
    default_hp_metric: false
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
