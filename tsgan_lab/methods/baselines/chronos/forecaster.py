"""The sampler of `model=chronos`, and a copula that a few windows of errors can fit."""

import torch
from pydantic import PositiveInt
from torch import Tensor
from torch.nn.functional import normalize

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.baselines.chronos.marginals import ChronosMarginals
from tsgan_lab.methods.baselines.copula.columns import (
    MOST_MIXED_CELLS,
    implied_correlation,
    same_lead_correlation,
)
from tsgan_lab.methods.baselines.copula.gaussian import GaussianCopula
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.forecaster import CopulaForecaster

# For θ, φ, β and ν. Without any errors the first of each is taken: halfway to a random walk.
_CANDIDATES = (
    (0.5, 0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.7, 1.0),
    (1.0, 0.98, 0.95, 0.9, 0.8, 0.6),
    (0.0, 0.2, 0.4, 0.6, 0.75, 0.9),
    (0.0, 0.003, 0.02),
)
# A few windows seldom hold a shift of level, so this share of the variance is kept for one. Chosen
# by trial: it gave totals and peaks their coverage, at no cost in CRPS.
_SHIFTS = 0.07


class ArmaCopula(GaussianCopula):
    """The leads correlate as the forecast errors of a noisy ARMA(2, 1) do, over any horizon.

    An innovation's effect k steps later is ψ(k) = Σ_j β^(k − j) · u(j), where u = 1, θ, θφ, θφ², …
    So θ = 0 is white noise, θ = φ an AR(1), θ = φ = 1 a random walk, and β smooths any of them.
    A share ν of each lead's variance is white noise besides.
    """

    arma: Tensor  # [column of the group, (θ, φ, β, ν)]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("arma", torch.zeros(0))

    def first_leads(self, steps: int) -> Tensor:
        correlation = (1 - _SHIFTS) * _correlation(self.arma.cpu().double(), steps) + _SHIFTS
        return torch.linalg.cholesky(correlation).float().to(self.arma.device)

    def fit_leads(self, residuals: Residuals) -> None:
        """Match the variogram, γ(d) = ½ mean (z(t + d) − z(t))², in logarithms of γ and of d.

        The first leads differ most from one another, so early and late ones are matched apart.
        """
        scores = residuals.across_columns  # they are normal scores already
        steps = scores.shape[2]
        candidates = torch.cartesian_prod(*map(torch.tensor, _CANDIDATES))
        correlations = _correlation(candidates, steps)
        # Their variance should be 1, and is measured on little.
        variance = (1 + scores.square().nanmean((0, 2))) / 2
        misfit = torch.zeros(scores.shape[1], len(candidates))
        for lag in range(1, steps):
            measured = (scores[..., lag:] - scores[..., :-lag]).square().nanmean(0) / 2
            implied = 1 - correlations.diagonal(lag, 1, 2)
            for leads in (slice(steps // 4), slice(steps // 4, None)):
                ratios = (measured[:, leads].nanmean(1) / variance)[:, None] / implied[
                    :, leads
                ].mean(1)
                misfit += ratios.log().square().nan_to_num(0, 0) * implied[:, leads].shape[1] / lag
        self.arma = candidates[misfit.argmin(1)]
        self.cholesky = self.first_leads(steps)

    def fit_group(self, residuals: Residuals) -> Tensor:
        leads = self.first_leads(MOST_MIXED_CELLS // len(self.arma))
        return implied_correlation(same_lead_correlation(residuals.across_columns), leads)


def _correlation(arma: Tensor, steps: int) -> Tensor:
    """[..., (θ, φ, β, ν)] → R [..., lead, lead]."""
    theta, phi, beta, noise = arma[..., None].unbind(-2)
    leads = torch.arange(steps)
    lags = (leads[:, None] - leads).clamp(min=0)
    u = (theta * phi ** (leads - 1).clamp(min=0)).where(leads > 0, 1)
    psi = (u[..., lags].tril() @ (beta**leads)[..., None])[..., 0]
    factor = normalize(psi[..., lags].tril(), dim=-1)
    return (factor @ factor.mT).lerp(torch.eye(steps).to(arma), noise[..., None])


@GENERATORS.register("chronos")
class Chronos(CopulaForecaster):
    """The package's docstring says what is where.

    Args:
        shape: The sizes of the data.
        pretrained: A name on the Hugging Face hub, or a folder, of Chronos-2's architecture.
        context: The most rows of history that it reads. Its time grows in proportion.
    """

    costly = draws_zeros = trains_on_all_rows = True

    def __init__(self, shape: Shape, pretrained: str, context: PositiveInt) -> None:
        super().__init__(shape, ChronosMarginals(shape, pretrained, context), ArmaCopula())
