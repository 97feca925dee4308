"""The losses that each model trains on. It must refuse every other one."""

NONE = {"none"}  # the model is fitted in closed form, or has a loss of its own
PROPER = {"crps", "energy"}
ADVERSARIAL = {
    "least_squares",
    "least_squares_crps",
    "minimax",
    "non_saturating",
    "non_saturating_crps",
    "relativistic",
    "wasserstein",
    "wasserstein_crps",
    "wasserstein_light",
    "wasserstein_medium",
}
# CR-GAN's regularisers need a model that draws one step at a time.
REGULARISED = {
    base + variant
    for base in ("crgan", "crgan_paper")
    for variant in ("", "_m1", "_m5", "_m10", "_d1", "_d5", "_d10")
}

ACCEPTED_LOSSES = {
    "ar1": NONE,
    "chronos": NONE,
    "climatology": NONE,
    "copula": NONE,
    "crgan": ADVERSARIAL | PROPER | REGULARISED,
    "crgan_paper": ADVERSARIAL | PROPER | REGULARISED,
    "crgan_paper_full": ADVERSARIAL | PROPER | REGULARISED,
    "forgan": ADVERSARIAL | PROPER | REGULARISED,
    "forgan_paper": ADVERSARIAL | PROPER | REGULARISED,
    "forgan_wide": ADVERSARIAL | PROPER | REGULARISED,
    "gaussian_rnn": NONE,
    "gaussian_rnn_paper": NONE,
    "gaussian_rnn_paper_full": NONE,
    "gru": NONE,
    "latent_ode": NONE,
    "linear": NONE,
    "lstnet": NONE,
    "lstnet_paper": NONE,
    "mawgan": ADVERSARIAL,
    "mawgan_paper": ADVERSARIAL,
    "mtgan": ADVERSARIAL | PROPER | REGULARISED,
    "mtgan_paper": ADVERSARIAL | PROPER | REGULARISED,
    "pathgan": ADVERSARIAL | PROPER,
    "pathgan_chronos": ADVERSARIAL | PROPER,
    "sdegan": ADVERSARIAL | PROPER,
    "sdegan_paper": ADVERSARIAL | PROPER,
    "seasonal_naive": NONE,
    "window_flow": NONE,
    "windowgan": ADVERSARIAL | PROPER,
}
