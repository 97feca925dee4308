adversarial: non_saturating
mmd_weight: 20.0
mmd_scale: 0.5
mmd_features: 32
free_steps: 20
