# @package _global_
model:
  name: copula
  generator: {name: copula, regression: true, pooled: true}
  transforms: [{name: shared_offset}]
  rules: auto
  calibration: never
report:
  sections: {realism: {}, synthetic_checks: null}
