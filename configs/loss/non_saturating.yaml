adversarial: non_saturating
