# @package _global_
# Di Persio et al. 2024, the fractional model, with their H and the widths of their code.
# To estimate H from the training rows instead, add model.generator.hurst=rescaled_range.
defaults:
  - sdegan_sud
  - _self_

model:
  generator: {state_size: 1, width: 17, noise: 1, hurst: 0.3522}
