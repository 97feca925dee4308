# Every key, with its default. A group's file holds only what differs; later groups win.
# A new key also needs a line in tsgan_lab/migrations/runs.py, so that stored runs get it.
defaults:
  - _self_
  - data: sim_load
  - trainer: cpu
  - callbacks: none
  - logger: tensorboard
  - loss: none
  - model: pathgan
  - experiment: null
  - sweep: null

seed: 0
resume: null  # a run folder to continue
baselines: [seasonal_naive, linear]  # any names under model/

data:
  name: ???
  simulated: false
  source: null  # a named source with its settings; or else:
  path: null
  # How to read it; null decides from the file.
  columns: null
  time_column: null
  timezone: null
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
  reader_version: 2  # of the reading rules; a stored run or model keeps the one that it began with
  # How to model it; null follows from the step and the length.
  horizon: null
  context: null
  seasons: null
  split: null  # three shares, or three row counts; one null takes the rest
  bounds: null  # [lowest, highest], or a mapping from column to such a pair
  holidays: null  # a country code
  known_covariates: []
  past_covariates: []
  missing: 0.0  # the share of training values to hide at random
  collection: false  # true: each id or column is one more example of the same process
  attributes: []  # of a collection: columns that are constant for each id
  categorical: []  # for model=panel: columns of numbers that are categories, as text always is
  # Value rules, which say what the values can be; auto finds each from the training rows.
  rules:
    nonnegative: auto
    ceiling: auto
    rising: auto  # never falls, as a meter's reading
    tick: auto
    zeros: auto
    order: auto
    firm: true  # false lets a forecast lift a floor or an order that may have held by chance

model:
  name: ???
  generator: ???
  critic: null
  method: null
  transforms: [{name: standard}]
  calibration: auto  # where it clearly helps on validation; or always, or never
  rules: auto  # draws obey the value rules that the training rows obey; or never
  covariate_gaps: fill  # a known covariate's gap holds its last value; auto skips rows that this spoils

loss:
  adversarial: null
  adversarial_weight: 1.0
  penalty_weight: 0.0
  r1_r2_weight: 0.0  # on the critic's squared gradient norm at real and at fake examples
  proper: crps  # the score that crps_weight weights: crps, or energy for whole examples
  crps_weight: 0.0
  crps_draws: 4
  # CR-GAN's regularisers, for the models that draw one step at a time.
  mmd_weight: 0.0  # auto holds the term at mmd_ratio of the generator's own loss
  mmd_ratio: 0.01
  mmd_scale: 0.5  # the sd of the Gaussian kernel
  mmd_features: 0  # random Fourier features over all points; 0 for the exact kernel on 256 points
  multi_step: null  # match n-step differences of free runs: by mmd, or by a second critic
  multi_step_order: 5
  multi_step_weight: auto  # as for mmd_weight; for the critic, adversarial_weight
  free_steps: 16
  generator_steps: 1  # per critic update

trainer:
  max_steps: 2000  # generator updates, for each phase; every interval below counts the same
  average: 0.99  # decay of the moving average (EMA) of the generator's weights; 0 for none
  select: horizon  # what picks the weights: validation CRPS (horizon, one_step), realism or last
  patience: null  # stop after this many validations without a better score
  least_gain: 0.0  # for patience: the share by which a score must be better
  refit: auto  # once validation has chosen, also learn the rows that were held back; or never
  log_every: 20
  validate_every: null  # ten times a run
  checkpoint_every: 200
  accelerator: cpu
  devices: 1
  num_nodes: 1
  threads: null
  jobs_per_gpu: 1  # in a sweep
  precision: 32-true  # or bf16-mixed, 16-mixed
  max_time: null  # DD:HH:MM:SS
  fast_dev_run: false  # true, or a number of steps: all of a run, at the smallest size
  profiler: null  # simple, advanced or pytorch

# Lightning's, or your own: each under any name, with its _target_ and its arguments.
callbacks: {}
logger: {}

evaluation:
  paths: 100
  origins: null  # at most; 300, and fewer for wide data
  stride: null
  one_step_origins: null  # at most; 10,000, and fewer for wide data
  at: null  # test only paths whose first step is at this local time: "10:00", Mon or "Mon 10:00"
  target: null  # an attribute to learn from synthetic members, and predict for held-out real ones

report:
  sections:  # in order, each with its settings; null switches one off
    fans: {}
    calibration: {}
    questions: {}
    many_columns: {}
    synthetic_checks: {}
    all_scores: {}
    training_curves: {}
    data_profile: {}

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_${model.name}_${data.name}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_sweep
    subdir: ""  # a job's folder is then named after its settings
  # A run writes its own .hydra/ and train.log once it is sure of its folder, and its own messages.
  output_subdir: null
  hydra_logging: {root: null}
  job_logging: {root: null}
