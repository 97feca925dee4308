name: linear
generator: {name: local_linear}
transforms: [{name: offset}]  # level and scale come from each history
