"""PathGAN's critic."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import pad

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import CRITICS
from tsgan_lab.methods.baselines.reading import VOLATILITIES

RUN = 8  # consecutive leads that it judges together


@CRITICS.register("pathgan")
class RampCritic(nn.Module):
    """Judges a short run of steps: how it starts and moves, given the forecast and volatility."""

    def __init__(self, shape: Shape, hidden: PositiveInt = 64) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(4 * RUN + VOLATILITIES, hidden),
            nn.LeakyReLU(0.2),
            nn.Linear(hidden, hidden),
            nn.LeakyReLU(0.2),
            nn.Linear(hidden, 1),
        )

    def forward(self, volatility: Tensor, expected: Tensor, surprises: Tensor) -> Tensor:
        """[case, volatility], [case, run, step] and [n, case, run, step] → [n, case, run]."""
        # Roughness is a matter of sizes, so the critic is handed those as well as the signs.
        views = [
            expected.expand_as(surprises),
            surprises,
            surprises.abs(),
            (expected + surprises).abs(),
        ]
        inputs = pad(torch.stack(views, -2), (0, RUN - surprises.shape[-1])).flatten(-2)
        inputs = torch.cat([inputs, volatility[:, None].expand(*inputs.shape[:-1], -1)], -1)
        return self.layers(inputs / (1 + inputs.abs() / 8))[..., 0]
