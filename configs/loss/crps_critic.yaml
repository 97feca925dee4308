# The proper score leads; the critic only shapes what that score cannot see.
adversarial: non_saturating
adversarial_weight: 0.1
crps_weight: 1.0
