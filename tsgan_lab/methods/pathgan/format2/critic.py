"""PathGAN's critic in formats 1 and 2, which judges short runs of one column."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import pad

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import CRITICS
from tsgan_lab.methods.baselines.ridge.features import VOLATILITIES

RUN = 8  # consecutive leads that it judges together
_SOFT_BOUND = 8  # x / (1 + |x| / 8) keeps an outlier from deciding


@CRITICS.register("pathgan")
class RampCritic(nn.Module):
    """An MLP that judges how a run of 8 steps starts and moves, given the forecast and volatility.

    A path's ramps (its changes from step to step) are those that the forecast expects, e, plus
    residual ones, d. It reads e, d, |d| and |e + d|, since roughness is a matter of sizes. Entry 0
    is no ramp: e has the run's position there, and d its starting error.

    Args:
        shape: The sizes of the data.
        hidden: The width of its two hidden layers.
    """

    leads = RUN

    def __init__(self, shape: Shape, hidden: PositiveInt = 64) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(4 * RUN + VOLATILITIES, hidden),
            nn.LeakyReLU(0.2),
            nn.Linear(hidden, hidden),
            nn.LeakyReLU(0.2),
            nn.Linear(hidden, 1),
        )

    def forward(
        self, volatility: Tensor, expected: Tensor, residual: Tensor, units: Tensor | None = None
    ) -> Tensor:
        """Scores [n, instance, run].

        `volatility` is [instance, feature], `expected` [instance, run, step], and `residual`
        [n, instance, run, step].
        It does not read the `units` of `PathCritic`.
        """
        signed = [expected.expand_as(residual), residual]
        views = torch.stack([*signed, residual.abs(), (expected + residual).abs()], -2)
        inputs = pad(views, (0, RUN - residual.shape[-1])).flatten(-2)
        inputs = torch.cat([inputs, volatility[:, None].expand(*inputs.shape[:-1], -1)], -1)
        return self.layers(inputs / (1 + inputs.abs() / _SOFT_BOUND))[..., 0]
