# The critic learns the noise's shape and CRPS the dynamics; the marginal MMD is the paper's.
adversarial: non_saturating
adversarial_weight: 0.3
crps_weight: 1.0
crps_draws: 2
mmd_weight: auto
