# @package _global_
# What every search has in common: Optuna minimises the validation CRPS, or else realism.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 20  # in all, however often the search is continued
    sampler: {seed: 0, n_startup_trials: 8}
