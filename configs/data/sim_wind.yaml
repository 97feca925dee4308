# @package _global_
# Seven simulated years of daily wind power, with a few absent days.
data:
  name: sim_wind
  simulated: true
  source: {name: sim_wind, days: 2557, seed: 0}
  horizon: 7
  bounds: [0, null]
baselines: [climatology, ar1, seasonal_naive, linear]
