# No critic: shows what a critic buys.
crps_weight: 1.0
