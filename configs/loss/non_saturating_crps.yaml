# The loss of model=forgan, which tsgan_lab/methods/forgan/training.py writes out.
adversarial: non_saturating
adversarial_weight: 0.3
crps_weight: 1.0
