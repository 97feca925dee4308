# @package _global_
# Jones, Poudevigne-Durance and Qin 2022, with the tanh and the normal noise of their code.
# The optimiser, its rates and the penalty's weight are ours.
defaults:
  - mawgan
  - _self_
  - override /loss: wasserstein_medium

model:
  generator: {hidden: 100, gaussian_start: false, activation: tanh, noise: normal, regression: false}
  critic: {hidden: 100, reads_mask: false}
  method:
    batch_size: 30
    critic_steps: 3
    critic_pause: 100
    free_steps: 1
    moment_weight: 0.0
    # With a slower critic the forecaster loses its noise, and free runs die out.
    optimiser: {lr: 1.0e-3}
    critic_optimiser: {lr: 1.0e-2}
  calibration: never
  rules: never
trainer:
  refit: never
