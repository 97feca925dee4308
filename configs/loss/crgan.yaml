# CRPS learns the dynamics; the critic and the paper's marginal MMD learn the noise's shape.
adversarial: non_saturating
adversarial_weight: 0.3
crps_weight: 1.0
crps_draws: 2
mmd_weight: 60.0
mmd_scale: 0.12  # in sds of the error: narrow enough to see the gap between two peaks
mmd_features: 32  # random frequencies that approximate the kernel
