# With the usual penalty of 10, a small critic cannot turn round once it slopes the wrong way.
adversarial: wasserstein
penalty_weight: 0.1
