adversarial: non_saturating
mmd_weight: auto
mmd_scale: 0.2
free_steps: 50
