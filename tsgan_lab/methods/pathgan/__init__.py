"""PathGAN, this project's own forecaster: a network's marginals, joined by a learnt copula.

It starts with the quantiles of `model=linear` (see `baselines/ridge/`), whose forecast at lead h
has the location m(h) = base(h) + s · μ(h), the mean absolute error u(h) = s · σ(h), and error
quantiles q. A path is

    x(h) = m(h) + u(h) · K(h, z(h))     and at least 0, if the history has zeros and nothing below

    K  13 quantiles of the error at each lead, from a network     inputs.py, quantile_network.py
    z  normal scores, each N(0, 1), from the copula               copula.py

`networks.py` composes them, and blends the quantiles with simple experts, as `model=linear` does
(`baselines/safety_net.py`). Training sees the quantiles before that blend.

`training.py` has the loss, pinball(K) + weight · adversarial(z): the pinball loss trains only the
quantiles, and the critic (`critic.py`) only the copula. So within one span the critic changes no
lead's distribution: it cannot spoil the calibration, nor improve the CRPS. `batches.py` draws the
training batches, and `with_chronos.py` is `model=pathgan_chronos`.

Only stored models and runs of those formats need `format1/` and `format2/`.

`baselines/__init__.py` defines instance, lead, group and span. A constant whose value has no
derivation was chosen by trial, on the development sets that docs/results/forecasting.md names.
"""
