# @package _global_
# German load, 2015–2018, MWh per quarter hour (Bundesnetzagentur | SMARD.de, CC BY 4.0).
data:
  name: smard
  source: {name: smard, base_url: "https://www.smard.de/app/chart_data"}
  horizon: 96
  seasons: [96, 672]
  split: [0.5, 0.1, 0.4]
  holidays: DE
evaluation:
  stride: 193  # two days and a step, so that origins fall at all times of day
  one_step_origins: 60000  # every test row
