# No critic: the energy score, which judges an example's cells together.
crps_weight: 1.0
proper: energy
