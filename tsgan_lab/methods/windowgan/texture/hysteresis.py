"""A state, such as on or off, keeps its value until its score is clearly past the threshold.

    x_t = x_(t−1) if T⁻¹(z_t − δ) ≤ x_(t−1) ≤ T⁻¹(z_t + δ), and else T⁻¹(z_t)

A noisy score crosses a threshold several times in a row, where a real state switches once. The
margin δ is the one at which the backbone's draws switch as often as the data does.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.numerics import FittedBuffers, observed_mean

_MAX_MARGIN, _BISECTIONS = 2.0, 8  # in scores


class Hysteresis(FittedBuffers):
    margins: Tensor  # δ [column]; 0 for one that is no state

    def fit(
        self,
        real: Tensor,
        observed: Tensor,
        drawn: Tensor,
        values_of: Callable[[Tensor], Tensor],
    ) -> None:
        """Fit to real values and drawn scores [segment, row, column], where states are `observed`.

        `values_of` is T⁻¹ at the times of those rows.
        """
        pairs = observed[:, 1:] & observed[:, :-1]

        def switch_rate(values: Tensor) -> Tensor:
            return observed_mean((values.diff(dim=1) != 0).float(), pairs, (0, 1))

        low, high = torch.zeros(real.shape[2]), _MAX_MARGIN * pairs.any(0).any(0)
        for _ in range(_BISECTIONS):
            self.margins = (low + high) / 2
            too_often = switch_rate(self(drawn, values_of)) > switch_rate(real)
            low, high = self.margins.where(too_often, low), high.where(too_often, self.margins)
        self.margins = low

    def forward(self, scores: Tensor, values_of: Callable[[Tensor], Tensor]) -> Tensor:
        """The values of scores [path, step, column]."""
        values, is_state = values_of(scores), self.margins > 0
        if is_state.any():
            low, high = values_of(scores - self.margins), values_of(scores + self.margins)
            for step in range(1, values.shape[1]):
                last = values[:, step - 1]
                stays = is_state & (low[:, step] <= last) & (last <= high[:, step])
                values[:, step] = last.where(stays, values[:, step])
        return values
