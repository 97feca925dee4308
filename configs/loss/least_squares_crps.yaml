# The loss of model=mtgan, which tsgan_lab/methods/mtgan/training.py writes out.
adversarial: least_squares
adversarial_weight: 0.05
crps_weight: 1.0
crps_draws: 2
