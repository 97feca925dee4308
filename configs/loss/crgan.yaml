# The critic learns the noise's shape, CRPS the dynamics, and the marginal MMD steadies both.
adversarial: non_saturating
adversarial_weight: 0.3
crps_weight: 1.0
crps_draws: 2
mmd_weight: auto
