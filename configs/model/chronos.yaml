name: chronos
generator: {name: chronos, pretrained: amazon/chronos-2, context: 2048}
transforms: [{name: offset}]  # level and scale come from each history
calibration: never  # the quantiles stay the network's own
covariate_gaps: auto
