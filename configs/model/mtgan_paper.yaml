# @package _global_
# Kawashima and Rokui's model. They give no sizes or rates; these are from Lai et al. 2018.
defaults:
  - override /loss: least_squares

model:
  name: mtgan_paper
  generator:
    name: mtgan
    layers:
      kernel: 6
      channels: 100
      hidden: 100
      skip: null
      skip_hidden: 5
      activation: relu
      dropout: 0.2
    highway: 24
    noise: 32
    bounded: true
    highway_pace: 1.0
  critic:
    name: mtgan
    layers: ${model.generator.layers}
  method:
    name: one_step
    batch_size: 128
    targets: 1
    critic_steps: 1
    optimiser: {name: adam, lr: 1.0e-3}
    critic_optimiser: {name: adam, lr: 1.0e-3}
  calibration: never
  rules: never
trainer:
  max_steps: 2000
  average: 0.0
  select: last
  refit: never
