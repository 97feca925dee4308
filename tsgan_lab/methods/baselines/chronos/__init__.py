"""`model=chronos`: a pre-trained network's quantiles (Ansari et al. 2025), joined into paths.

Nothing is trained. `pretrained.py` finds and runs the network, and `marginals.py` makes its output
a quantile function. `rolling_origins.py` runs any marginals on earlier windows of the user's data.
Their errors there fit the copula of `forecaster.py`, and the weight of `model=pathgan_chronos`.
"""
