# @package _global_
# Kawashima and Rokui's networks and loss. They give no sizes or rates; these are ours.
# Those of Lai et al. 2018 are 'model.generator.layers={channels:100,hidden:100}'.
defaults:
  - override /loss: least_squares

model:
  name: mtgan_paper
  generator:
    name: mtgan
    layers:
      kernel: 6
      channels: 32
      hidden: 32
      skip: null
      skip_hidden: 5
      activation: relu
      dropout: 0.2
    highway: 24
    noise: 32
    bounded: true
    paced: true
  critic:
    name: mtgan
    layers:
      kernel: ${model.generator.layers.kernel}
      channels: 128  # the generator learns a column only through a channel that sees it
      hidden: ${model.generator.layers.hidden}
      skip: ${model.generator.layers.skip}
      skip_hidden: ${model.generator.layers.skip_hidden}
      activation: ${model.generator.layers.activation}
      dropout: 0.0
  method:
    name: mtgan
    batch_size: 12
    targets: 32
    critic_steps: 1
    # Without decay, both networks learn a short table by heart.
    optimiser: {name: soap, lr: 4.0e-3, betas: [0.0, 0.95], weight_decay: 0.5, schedule: cosine}
    critic_optimiser: {name: soap, lr: 4.0e-3, betas: [0.0, 0.95], weight_decay: 3.0, schedule: cosine}
  calibration: never
  rules: never
trainer:
  max_steps: 900
  validate_every: 150
  refit: never
