# TimeGAN's simulated sine waves: a collection of series that are one window long.
name: sines
simulated: true
source: {name: timegan_sines, count: 10000, length: 24, width: 5, seed: 0}
id_column: id
time_column: step
time_format: steps
collection: true
horizon: 24
seasons: []
split: [1, 0, 0]
