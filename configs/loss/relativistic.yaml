# The pairing loss with both zero-centred penalties, after Huang et al. 2024.
adversarial: relativistic
r1_r2_weight: 0.02
