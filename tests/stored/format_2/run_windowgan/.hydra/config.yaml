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
  name: windowgan
  generator:
    name: windowgan
    width: 4
  critic:
    name: windowgan
    width: 4
  method:
    name: windowgan
    batch_size: 4
    hold_out: true
    marginal_weight: 6.0
    optimiser:
      name: soap
      lr: 0.007
      betas:
      - 0.5
      - 0.99
      weight_decay: 0.15
      schedule: linear
      final_lr_share: 0.02
    critic_optimiser:
      name: soap
      lr: 0.007
      betas:
      - 0.5
      - 0.99
      weight_decay: 0.15
      schedule: linear
      final_lr_share: 0.02
  transforms: []
  calibration: never
  rules: auto
loss:
  adversarial: relativistic
  adversarial_weight: 1.0
  penalty_weight: 0.0
  r1_r2_weight: 0.02
  proper: crps
  crps_weight: 0.0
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
  select: realism
  patience: null
  refit: auto
  log_every: 20
  validate_every: 500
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
    synthetic_checks: null
    all_scores: {}
    training_curves: {}
    data_profile: {}
    realism: {}
