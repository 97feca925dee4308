# @package _global_
# Simulated: an AR(1) with two-peaked noise (Yeo, Li and Gifford 2022).
data:
  name: bigaussian_ar1
  simulated: true
  source: {name: bigaussian_ar1, length: 400000, seed: 0}
  horizon: 20
  context: 16
  seasons: []
  split: [0.4, 0.2, 0.4]
report:
  sections:
    true_process:
      seed: ${data.source.seed}
