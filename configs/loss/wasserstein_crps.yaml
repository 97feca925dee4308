# The loss of model=pathgan and model=sdegan.
adversarial: wasserstein
adversarial_weight: 0.1
penalty_weight: 1.0
crps_weight: 1.0
