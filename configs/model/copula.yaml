# @package _global_
model:
  name: copula
  generator: {name: copula}
  transforms: []
  rules: auto
  calibration: never
report:
  sections: {realism: {}, synthetic_checks: null}
