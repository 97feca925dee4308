# A house's appliances and sensors every ten minutes (Candanedo et al. 2017). You supply the file.
name: energy
source: {name: timegan, dataset: energy}
horizon: 24
