# @package _global_
# Di Persio et al. 2024, the fractional model, which differs in its sizes and one rate as well.
defaults:
  - sdegan_sud

model:
  # The paper's R/S procedure on our residuals; its 0.3522 comes from residuals that leak.
  generator: {state_size: 1, width: 1, initial_noise: 1, noise: 1, hurst: rescaled_range}
  critic: {state_size: 1, width: 1}
  method:
    optimiser: {lr: 1.0e-1}
