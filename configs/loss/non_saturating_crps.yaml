adversarial: non_saturating
adversarial_weight: 0.3
crps_weight: 1.0
