# For sdegan_paper and mawgan_paper, whose small critics learn too slowly under the usual 10.
adversarial: wasserstein
penalty_weight: 1.0
