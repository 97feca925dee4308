# Yeo, Li and Gifford 2022, equation 18: the adversarial loss plus the marginal MMD. The numbers are ours.
adversarial: non_saturating
mmd_weight: 20.0
mmd_scale: 0.5
mmd_features: 32
free_steps: 20
