# For model=mawgan. Under the usual penalty of 10, a small critic whose gradient has the wrong sign
# cannot reverse it.
adversarial: wasserstein
penalty_weight: 0.1
