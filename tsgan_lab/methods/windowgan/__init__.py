"""WindowGAN, a generator of synthetic windows, and its rivals: a Gaussian copula and a flow.

A linear model, the backbone, is fitted in closed form. It maps the data to shocks that are close
to white noise, and back. A small GAN then learns the dependence that is left in the shocks.

A window is `horizon` rows of output, and a span is up to 96 steps that are drawn at once. The data
is cut into blocks of at least a window; a segment is three blocks, of which the first only warms
the state up. A member is one series of a collection.

The model
---------
x_t is a row of the data; all vectors are rows. p is its phase, that is, its position in the
shortest season (the hour, say) in at most 96 bins, or its age in a short member of a collection.
k is its regime, a cluster of similar stretches of the data.

    z_t = T(x_t / S)                               value transform    transform/values.py
    S   = its member's size                        1 for one series   population.py
    z_t = e_t + c_t + m[k, p] + r_t                scores             backbone/model.py
    e_t = regression(covariates_t, holidays_t)     0 without any      covariates.py
    c_t = calendar_t B + attributes C + profiles   calendar mean      backbone/calendar.py
    r_t = s_t A[p] + ((ε_t R[k]) ⊙ σ[k, p]) M[p]   residuals          backbone/autoregression.py
    ε_t = Q[p](u_t)                                shocks             backbone/shock_marginals.py
    u_t = exp(a_t) ⊙ n_t + b_t + n_t W             generator          networks.py

The state s_t holds four exponential moving averages of the residuals before t. n_t is white noise,
and a causal convolutional network gives a_t and b_t. They and W start at zero, so that an untrained
model is the backbone alone. The regimes come from k-means (backbone/regimes.py). Runs in which a
column sticks at its last value or at zero are drawn last, over x (backbone/stuck_runs.py).
Smooth columns, interpolated ones and states get a step of their own (texture/). A collection's
table is pooled before anything is fitted, so that no part shows a single member (pooling.py).

Training
--------
The networks work on spans of up to 96 steps. Each fake span continues the same history as a real
one (instances.py). The critic D scores the whole span and each step (networks.py). By default

    L_D = softplus(D(fake) − D(real)) + γ (‖∇D(real)‖² + ‖∇D(fake)‖²) / 2
    L_G = softplus(D(real) − D(fake)) + λ W₂²(real marginals, fake marginals)

which is the relativistic loss with R1 and R2 of Huang et al. 2024, plus a term that matches each
column's shocks and scaled residuals (training.py; λ is `marginal_weight`).

Sampling
--------
A window draws a regime by its start time or attributes, warms the state up, and then chains spans.
A forecast or a long run takes its regime and state from the history, and may change regime between
spans by a Markov chain (sampling.py).

The rivals are copula.py, which needs no training, and flow.py, which replaces the GAN by flow
matching. table.py holds the training rows, and numerics.py the shared arithmetic.

Thresholds, prior counts and sizes in this package were chosen by trial, unless their comment
derives them. A prior count n shrinks an estimate as n more observations of its prior would.
"""
