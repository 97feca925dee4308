"""The copula that PathGAN's critic trains."""

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Members
from tsgan_lab.methods.baselines.copula.gaussian import Copula, GaussianCopula, LeadCopula, Outlook
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.ridge.features import VOLATILITIES
from tsgan_lab.randomness import integers, normal

# Speeds up the controls' learning: they get a gradient only in every fourth step, and must settle
# before validation stops the training. Their inputs are made small, so the bias is learnt first.
# With a much higher gain they swing about their best values, ahead of the critic.
_LEARNING_GAIN, _INPUT_GAIN = 7.0, 0.25
# Some controls act alike with either sign, so their gradient at 0 would be 0.
_START = 0.1
_CONTROLS = 5
_SIZES = (-1.28, -0.52, 0.0, 0.52, 1.28)  # the middles of a Gaussian's five quintiles
_FLAT = 0.1  # a forecast whose variance over the leads is below this share of its errors' is flat
_ALMOST_ONE = 1 - 1e-6  # keeps a score within ±4.9


def bounded_volatility(volatility: Tensor) -> Tensor:
    """Log volatilities, squashed into (−1, 1), as the copula and the critic read them."""
    return (volatility / 2).tanh()


class ControlledCopula(Copula):
    """A Gaussian copula, and some numbers that are linear in the history's volatility."""

    def __init__(self, gaussian: LeadCopula, controls: int, gain: float) -> None:
        super().__init__()
        self.gaussian, self.gain = gaussian, gain
        self.controls = nn.Linear(VOLATILITIES, controls)
        for weights in self.controls.parameters():
            nn.init.zeros_(weights)

    def fit(self, residuals: Residuals) -> None:
        self.gaussian.fit(residuals)

    def innovations(
        self,
        draws: int,
        origins: int,
        columns: Tensor,
        steps: int,
        rng: torch.Generator,
        members: Members | None = None,
    ) -> Tensor:
        return self.gaussian.innovations(draws, origins, columns, steps, rng, members)

    def gaussian_part(self) -> Copula:
        """The critic's changes suit a path's extremes, and make its other parts too certain."""
        return self.gaussian

    def raw_controls(self, outlook: Outlook) -> Tensor:
        """[instance, control]."""
        inputs = bounded_volatility(outlook.volatility) * _INPUT_GAIN
        return (self.gain * self.controls(inputs)).float()


class LearntCopula(ControlledCopula):
    """Bends a Gaussian copula in three ways. After each, every score is exactly N(0, 1) again.

    1. Its innovations get random sizes, with ξ, ζ ~ N(0, 1):

           w(t) = exp(jumps · ξ(t) + tilt · ζ · log(1 + t))        g ∝ L (w ε)

       `jumps` makes a few steps large, and `tilt` makes a path move mostly early, or mostly late.
    2. g is stretched along two directions s: a constant, and the forecast's own shape.

           g ∝ g + Σ_s (exp(stretch[s]) − 1) · s (sᵀ g)

       So a day's cycle comes out larger or smaller as a whole, which decides its spread.
    3. A whole path is calm or wild, as under Student's t. With u one of five values:

           x = exp(wildness · u) · g        z = Φ⁻¹(F(x)), where F is the distribution of x

    The columns of a group share ξ, ζ and u. Each has its own five controls, which lie within ±1.
    """

    def __init__(self, group_size: int) -> None:
        super().__init__(GaussianCopula(), _CONTROLS * group_size, _LEARNING_GAIN)
        self.group_size = group_size

    def forward(self, innovations: Tensor, outlook: Outlook, rng: torch.Generator) -> Tensor:
        (draws, instances, steps), size = innovations.shape, self.group_size
        by_column = self.raw_controls(outlook).view(-1, size, size, _CONTROLS)
        controls = by_column.diagonal(dim1=1, dim2=2).tanh().transpose(0, 1).flatten(1)[..., None]
        jumps, tilt, wildness = controls[:3] + _START  # each [instance, 1]
        noise = normal((draws, instances // size, steps + 1), innovations, rng)
        xi, zeta = noise.repeat_interleave(size, 1).split(steps, 2)
        log_leads = torch.arange(steps, device=innovations.device).log1p()
        w = (jumps * xi + tilt * zeta * log_leads).exp()
        g = self._stretched(innovations, w, outlook.shape, controls[3:])

        sizes = g.new_tensor(_SIZES)
        u = sizes[integers(len(sizes), (draws, instances // size, 1), g, rng)]
        u = u.repeat_interleave(size, 1)
        # 2 F(x) − 1, as a mean over the five normal distributions that x may have come from.
        level = (g * ((wildness * (u - sizes[:, None, None, None])).exp() / 2**0.5)).erf().mean(0)
        return 2**0.5 * level.clamp(-_ALMOST_ONE, _ALMOST_ONE).erfinv()

    def _stretched(self, innovations: Tensor, w: Tensor, shape: Tensor, stretch: Tensor) -> Tensor:
        """g after the second step, over its sd given w. `stretch` is [direction, instance, 1]."""
        correlate, steps = self.gaussian.correlate, shape.shape[1]
        norm = correlate(w.square(), power=2).rsqrt()
        g = correlate(w * innovations) * norm
        shape = shape / (shape.square().sum(1, keepdim=True) + _FLAT * steps).sqrt()
        s = torch.stack([torch.full_like(shape, steps**-0.5), shape])[:, None]
        gain = stretch.expm1()[:, None] * s  # [direction, 1, instance, step]
        v = w * correlate(s * norm, transposed=True)  # sᵀ g = vᵀ ε
        with_g = correlate(w * v) * norm  # the covariance of sᵀ g with g
        with_each_other = (v[:, None] * v).sum(-1, keepdim=True)
        variance = 1 + (gain * (2 * with_g + (with_each_other * gain).sum(1))).sum(0)
        return (g + (gain * (s * g).sum(-1, keepdim=True)).sum(0)) * variance.rsqrt()
