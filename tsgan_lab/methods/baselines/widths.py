"""How much wider or narrower than usual a forecast is, given how its history has lately moved."""

import math

import torch
from torch import Tensor, nn

from tsgan_lab.methods.baselines.reading import FEW_VALUES, VOLATILITIES, Origin

_INPUTS = VOLATILITIES + 3  # the log sizes of the moves, and the level, all over the scale
_PENALTY = 20.0  # in independent paths
_BOUND = 1.5


class Widths(nn.Module):
    """A gamma regression of the errors' size: one for the first lead, and one for all."""

    weight: Tensor  # [2, input + 1]
    moments: Tensor  # [2, input]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("weight", torch.zeros(2, _INPUTS + 1))
        self.register_buffer("moments", torch.ones(2, _INPUTS))

    def forward(self, origin: Origin, leads: Tensor, span: int) -> Tensor:
        """[case, lead], about 1. A short history's moves say too little to count."""
        logs = (self._inputs(origin.state) @ self.weight.T).clamp(-_BOUND, _BOUND)
        first, later = (logs * (origin.count / FEW_VALUES - 1).clamp(0, 1)).chunk(2, 1)
        share = (leads.log1p() / math.log(2 + span / 3)).clamp(max=1)
        return (first + share * (later - first)).exp()

    def fit(self, state: Tensor, errors: Tensor, independent: float) -> None:
        """From `errors` [case, lead], each over its lead's usual size, with NaN for gaps."""
        sd, mean = torch.std_mean(state[:, :_INPUTS], 0, correction=0)
        self.moments = torch.stack([mean, sd + 0.05])
        sizes = errors.abs().clamp(max=8)
        for place, size in enumerate((sizes[:, 0], sizes.nanmean(1))):
            inputs, size = self._inputs(state)[~size.isnan()], size[~size.isnan()]
            penalty = torch.eye(_INPUTS + 1) * _PENALTY * max(1, len(size) / independent)
            weight, curvature = torch.zeros(_INPUTS + 1), inputs.T @ inputs + penalty
            for _ in range(8):  # Fisher scoring
                misses = (size / (inputs @ weight).exp() - 1).clamp(max=8)
                weight += torch.linalg.solve(curvature, inputs.T @ misses - penalty @ weight)
            self.weight[place] = weight

    def _inputs(self, state: Tensor) -> Tensor:
        standard = ((state[:, :_INPUTS] - self.moments[0]) / self.moments[1]).clamp(-4, 4)
        return torch.cat([standard, torch.ones_like(standard[:, :1])], 1)
