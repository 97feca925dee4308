# @package _global_
# Simulated: chaos with a delay, seen through two-peaked noise (Yeo, Li and Gifford 2022).
data:
  name: mackey_glass
  simulated: true
  source: {name: mackey_glass, length: 400000, seed: 0}
  horizon: 500
  context: 100
  seasons: []
  split: [0.4, 0.2, 0.4]  # the test holds 300 horizons that do not overlap
report:
  sections:
    true_process:
      seed: ${data.source.seed}
