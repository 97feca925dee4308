# @package _global_
model:
  name: copula
  generator: {name: copula, regression: true}  # on the known covariates, if any
  transforms: []
  rules: auto
  calibration: never
report:
  sections: {realism: {}, synthetic_checks: null}
