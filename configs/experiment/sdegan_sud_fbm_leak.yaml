# @package _global_
# A LEAK, only to match the paper's table: the generator of sdegan_sud_fbm, with the centred trend.
defaults:
  - sdegan_sud_leak
  - _self_

model:
  generator: {state_size: 1, width: 17, noise: 1, hurst: 0.3522}
