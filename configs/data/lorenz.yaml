# @package _global_
# Simulated: the Lorenz system, driven by correlated noise (Yeo, Li and Gifford 2022).
data:
  name: lorenz
  simulated: true
  source: {name: lorenz, length: 400000, seed: 0}
  horizon: 500
  context: 16
  seasons: []
  split: [0.4, 0.2, 0.4]  # the test holds 300 horizons that do not overlap
report:
  sections:
    true_process:
      seed: ${data.source.seed}
