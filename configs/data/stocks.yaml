# Google's daily prices and volume, without dates (Yoon et al. 2019). You supply the file.
name: stocks
source: {name: timegan, dataset: stocks}
horizon: 24
