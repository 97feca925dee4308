# @package _global_
# Di Persio et al. 2024, the fractional model, with the widths of the authors' code.
defaults:
  - sdegan_sud
  - _self_

model:
  # The paper's R/S procedure on our residuals; its 0.3522 comes from residuals that leak.
  generator: {state_size: 1, width: 17, noise: 1, hurst: rescaled_range}
