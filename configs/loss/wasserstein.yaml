adversarial: wasserstein
penalty_weight: 10.0
