name: linear
generator: {name: robust_linear}
calibration: never  # its bands follow each history's own errors
transforms: [{name: offset}]  # level and scale come from each history
covariate_gaps: auto
