# @package _global_
defaults:
  - pathgan

model:
  name: pathgan_chronos
  generator: {name: pathgan_chronos, pretrained: amazon/chronos-2, context: 2048}
