# @package _global_
defaults:
  - pathgan

hydra:
  sweeper:
    params:
      model: pathgan_chronos
