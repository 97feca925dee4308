# Simulated hourly columns with a known cross-correlation.
name: sim_panel
simulated: true
source: {name: sim_panel, width: 24, length: 4032, correlation: 0.7, seed: 0}
horizon: 24
