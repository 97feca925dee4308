"""PathGAN's critic, which judges whole paths of all columns of a group."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import CRITICS
from tsgan_lab.methods.baselines.ridge.features import VOLATILITIES
from tsgan_lab.methods.baselines.ridge.lags import group_size_of

_SOFT_BOUND = 8  # x / (1 + |x| / 8) keeps an outlier from deciding
_STEP_INPUTS, _ANSWERS = 7, 4
_PRODUCT_GAIN = 4  # a product of two bounded errors is small beside the other inputs


@CRITICS.register("whole_path")
class PathCritic(nn.Module):
    """One layer reads each step, its mean over the steps sums the path up, and an MLP scores that.

    At each step it reads the forecast's median and the path's error, their changes, and the errors
    of the group's other columns. The MLP also gets the history's volatility, and how far the path's
    peak, minimum, spread and total lie from the median's.

    Args:
        shape: The sizes of the data.
        hidden: The width of the MLP. The layer for the steps has half of it.
    """

    leads = 96  # the most that it judges together, from the first; it bounds a batch's cost

    def __init__(self, shape: Shape, hidden: PositiveInt = 64) -> None:
        super().__init__()
        self.group_size, width = group_size_of(shape), (hidden + 1) // 2
        self.steps = nn.Sequential(
            nn.Linear(_STEP_INPUTS + self.group_size, width), nn.LeakyReLU(0.2)
        )
        self.paths = nn.Sequential(
            nn.Linear(width + 2 * _ANSWERS + VOLATILITIES + 2 * self.group_size, hidden),
            nn.LeakyReLU(0.2),
            nn.Linear(hidden, 1),
        )

    def forward(
        self, volatility: Tensor, expected: Tensor, residual: Tensor, units: Tensor
    ) -> Tensor:
        """Scores [n, instance, 1], from the fields of a `CriticBatch`."""
        size, steps = self.group_size, residual.shape[-1]
        expected = expected * (torch.arange(steps, device=expected.device) > 0)  # 0 is no change
        median, error = ((expected * units).cumsum(-1), (residual * units).cumsum(-1))
        median, expected = (t.expand_as(error) for t in (median - median.mean(-1, True), expected))
        levels = [median, error, error.abs(), error * median.tanh()]
        inputs = torch.stack([*levels, expected, residual, residual.abs()], -1)
        summary = self.steps(_soft(torch.cat([inputs, self._with_others(error)], -1))).mean(-2)

        path = median + error
        peak, low = path.amax(-1) - median.amax(-1), path.amin(-1) - median.amin(-1)
        total = error.mean(-1, keepdim=True)
        answers = torch.cat([torch.stack([peak, low, peak - low], -1), total], -1)
        answers = torch.cat([answers, answers.abs(), self._with_others(total)[..., 0, :]], -1)
        column = torch.eye(size, device=error.device).repeat(len(volatility) // size, 1)
        fixed = torch.cat([volatility, column], 1)[:, None].expand(*summary.shape[:-1], -1)
        return self.paths(torch.cat([summary, _soft(answers), fixed], -1))[..., 0]

    def _with_others(self, errors: Tensor) -> Tensor:
        """[..., step] → [..., step, column]: a bounded product with each column of the group."""
        size, bounded = self.group_size, errors.tanh()
        by_origin = bounded.view(-1, size, errors.shape[-1]).mT.repeat_interleave(size, 0)
        return _PRODUCT_GAIN * bounded[..., None] * by_origin.view(*errors.shape, size)


def _soft(inputs: Tensor) -> Tensor:
    return inputs / (1 + inputs.abs() / _SOFT_BOUND)
