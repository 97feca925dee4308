"""Marginals from a seasonal profile and one ridge regression per lead.

For a history y(t), t < 0, and a lead h ≥ 0:

    p(t)  the seasonal profile; about 1 if it multiplies, else 0      seasonal_profile.py
    a(t)  = y(t) − gain · p(t) − offset, the anomaly                  scaler.py
    ā     the anchor: the mean of the last few anomalies              features.py
    s     the scale: a recent mean absolute change of a               scaler.py

    base(h) = gain · p(h) + offset + ā
    μ(h)    = w(h) · features(h), with features in units of s         hierarchical_ridge.py
    σ(h)    = mean absolute error at h × a volatility factor          volatility.py
    Q(h, z) = base(h) + s · (μ(h) + σ(h) · q(z))                      marginals.py

q is the quantile function of the standardised cross-validated errors (`error_distribution.py`).
`lags.py` says which rows are read, and `fitting.py` fits the parts in order. Both regressions use
Huber's loss, so μ is nearer a median than a mean. Q then passes through `../safety_net.py`. Gain,
offset and s come from each history, so one ten times the size gives a forecast ten times the size.
`scaler.py` has the exceptions, such as a history that is too short to show its size.

A constant whose value has no derivation was chosen by trial, on the development sets that
docs/results/forecasting.md names.
"""
