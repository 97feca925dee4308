"""The copula that PathGAN's critic trains."""

import torch
from torch import Tensor, nn

from tsgan_lab.methods.baselines.copula import Copula, GaussianCopula, Residuals
from tsgan_lab.methods.baselines.ridge.features import VOLATILITIES
from tsgan_lab.randomness import normal

# Speeds up the controls' learning: they get a gradient only in every fourth step, and must settle
# before validation stops the training. Their inputs are made small, so the bias is learnt first.
_LEARNING_GAIN, _INPUT_GAIN = 12.0, 0.25
# Three controls act alike with either sign, so their gradient at 0 would be 0.
_START = 0.1


def bounded_volatility(volatility: Tensor) -> Tensor:
    """Log volatilities, squashed into (−1, 1), as the copula and the critic read them."""
    return (volatility / 2).tanh()


class LearntCopula(Copula):
    """A Gaussian copula whose innovations get random sizes: a scale mixture.

        w(t) = exp(jumps · ξ(t) + (tilt + tilt_sd · ζ) · log(1 + t))          ξ, ζ, η ~ N(0, 1)
        g(t) = Σ_s L[t, s] w(s) ε(s) / √(Σ_s L[t, s]² w(s)²)
        z(t) = (g(t) + r η(t)) / √(1 + r²)        r = roughness · the least diagonal entry of L

    Given w, each z(t) is exactly N(0, 1), whatever the four controls are. `jumps` makes a few steps
    large, `tilt` and `tilt_sd` move weight between early and late innovations, and `roughness` adds
    white noise. Each is tanh of a linear function of the history's volatility, plus 0.1 for all
    but `tilt`.
    """

    def __init__(self) -> None:
        super().__init__()
        self.gaussian = GaussianCopula()
        self.controls = nn.Linear(VOLATILITIES, 4)
        for weights in self.controls.parameters():
            nn.init.zeros_(weights)

    def fit(self, residuals: Residuals) -> None:
        self.gaussian.fit(residuals)

    def innovations(
        self, draws: int, origins: int, columns: Tensor, steps: int, rng: torch.Generator
    ) -> Tensor:
        return self.gaussian.innovations(draws, origins, columns, steps, rng)

    def forward(self, innovations: Tensor, volatility: Tensor, rng: torch.Generator) -> Tensor:
        controls = _LEARNING_GAIN * self.controls(bounded_volatility(volatility) * _INPUT_GAIN)
        jumps, tilt, tilt_sd, roughness = controls.float().tanh().T[..., None]  # [instance, 1]
        xi, eta = normal((2, *innovations.shape), innovations, rng)
        zeta = normal((*innovations.shape[:2], 1), innovations, rng)
        log_leads = torch.arange(innovations.shape[2], device=innovations.device).log1p()
        w = ((_START + jumps) * xi + (tilt + (_START + tilt_sd) * zeta) * log_leads).exp()
        variance = self.gaussian.correlate(w.square(), power=2)
        g = self.gaussian.correlate(w * innovations) * variance.rsqrt()
        r = (_START + roughness) * self.gaussian.conditional_sd().amin()
        return (g + r * eta) * (1 + r.square()).rsqrt()
