# No critic: the energy score, the CRPS for whole vectors, which also sees how their cells depend.
crps_weight: 1.0
proper: energy
