# Hourly loads and oil temperature of a transformer (Zhou et al. 2021). You supply the file.
name: etth
source: {name: timegan, dataset: etth}
horizon: 24
