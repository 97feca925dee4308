name: linear
generator: {name: robust_linear}
transforms: [{name: offset}]  # level and scale come from each history
