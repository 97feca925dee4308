# A simulated year of hourly load.
name: sim_load
simulated: true
source: {name: sim_load, days: 364, seed: 0}
horizon: 24
