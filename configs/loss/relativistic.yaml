# Each fake is scored against one real example, with the R1 and R2 penalties, after Huang et al. 2024.
adversarial: relativistic
r1_r2_weight: 0.02
