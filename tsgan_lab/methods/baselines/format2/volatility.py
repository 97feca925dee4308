"""How much wider or narrower than usual a forecast is, given how its history has lately moved."""

import math

import torch
from torch import Tensor, nn

from tsgan_lab.methods.baselines.format2.features import STATISTICS, OriginFeatures
from tsgan_lab.methods.baselines.format2.lags import FEW_VALUES

_INPUTS = STATISTICS.indices("volatility", "seasonal_change", "level")
_PRIOR_PATHS = 20.0  # the ridge penalty, as a number of independent paths with no effect
_MOST_LOG_FACTOR = 1.5  # a forecast is at most 4.5 times as wide, or as narrow, as usual
_MOST_ERROR = 8  # times the usual size; a larger one counts for no more
_MOST_INPUT, _LEAST_INPUT_SD = 4, 0.05
_FISHER_STEPS = 8


class VolatilityModel(nn.Module):
    """Gamma regressions with a log link: E |error| = its lead's usual size · exp(w · x).

    x holds the standardised volatilities and level. One w is for the first lead and one for the
    mean over all leads; log(1 + lead) moves from the first to the second by a third of the span.
    """

    weight: Tensor  # [2, input + 1]
    moments: Tensor  # [2, input]: mean and sd

    def __init__(self, span: int) -> None:
        super().__init__()
        self.span = span
        self.register_buffer("weight", torch.zeros(2, len(_INPUTS) + 1))
        self.register_buffer("moments", torch.ones(2, len(_INPUTS)))

    def forward(self, origin: OriginFeatures, leads: Tensor) -> Tensor:
        """The factor [instance, lead], about 1. It is 1 for a history of few values."""
        logs = self._inputs(origin.statistics) @ self.weight.T
        logs = logs.clamp(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)
        first, later = (logs * (origin.count / FEW_VALUES - 1).clamp(0, 1)).chunk(2, 1)
        share = (leads.log1p() / math.log(2 + self.span / 3)).clamp(max=1)
        return (first + share * (later - first)).exp()

    def fit(self, statistics: Tensor, errors: Tensor, independent_paths: float) -> None:
        """From `errors` [instance, lead], each over its lead's usual size, with NaN for gaps."""
        sd, mean = torch.std_mean(statistics[:, _INPUTS], 0, correction=0)
        self.moments = torch.stack([mean, sd + _LEAST_INPUT_SD])
        sizes = errors.abs().clamp(max=_MOST_ERROR)
        for weight, size in zip(self.weight, (sizes[:, 0], sizes.nanmean(1)), strict=True):
            inputs, size = self._inputs(statistics)[~size.isnan()], size[~size.isnan()]
            overlap = max(1, len(size) / independent_paths)
            penalty = torch.eye(len(weight)) * _PRIOR_PATHS * overlap
            information = inputs.T @ inputs + penalty
            fitted = torch.zeros(len(weight))
            for _ in range(_FISHER_STEPS):
                residuals = (size / (inputs @ fitted).exp() - 1).clamp(max=_MOST_ERROR)
                fitted += torch.linalg.solve(information, inputs.T @ residuals - penalty @ fitted)
            weight.copy_(fitted)

    def _inputs(self, statistics: Tensor) -> Tensor:
        mean, sd = self.moments
        standard = ((statistics[:, _INPUTS] - mean) / sd).clamp(-_MOST_INPUT, _MOST_INPUT)
        return torch.cat([standard, torch.ones_like(standard[:, :1])], 1)
