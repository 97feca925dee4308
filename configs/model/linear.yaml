name: linear
generator: {name: robust_linear}
transforms: [{name: offset}]  # level and scale come from each history
covariate_gaps: auto
