"""The shape of each column's shocks at each phase: their skew, tails and peaks."""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.fitting import Tables

_KNOTS, _REACH = 33, 4.0
_LEAST_CELLS = 100  # with fewer, a phase takes the shape of all phases together
_TAIL_SLOPE = 1.5  # beyond the quantiles that the data can tell


class ShockShapes(Tables):
    """A rising, piecewise linear map from normal scores to shocks, which gradients pass through."""

    table: Tensor  # [phase, column, knot]
    limit: Tensor  # [column]: no shock is larger

    def fit(self, shocks: Tensor, seen: Tensor, phases: Tensor, count: int) -> None:
        scores = torch.linspace(-_REACH, _REACH, _KNOTS)

        def shape(cells: Tensor, otherwise: Tensor) -> Tensor:
            if len(cells) < _LEAST_CELLS:
                return otherwise
            reach = -float(torch.special.ndtri(torch.tensor(4 / len(cells))))
            told = scores.clamp(-reach, reach)
            return cells.quantile(torch.special.ndtr(told)) + _TAIL_SLOPE * (scores - told)

        self.table = torch.empty(count, shocks.shape[-1], _KNOTS)
        for column in range(shocks.shape[-1]):
            cells, at = shocks[..., column][seen[..., column]], phases[seen[..., column]]
            pooled = shape(cells, scores)
            for phase in range(count):
                self.table[phase, column] = shape(cells[at == phase], pooled)
        self.limit = (1.2 * (shocks * seen).abs().amax((0, 1))).clamp(min=_REACH)

    def forward(self, scores: Tensor, phases: Tensor) -> Tensor:
        """scores [group, path, step, column] at phases [group, step] → shocks."""
        position = ((scores + _REACH) * ((_KNOTS - 1) / (2 * _REACH))).permute(0, 2, 3, 1)
        knot = position.detach().nan_to_num(0.0).clamp(0, _KNOTS - 2).long()
        table = self.table[phases]
        below, slope = table.gather(3, knot), table.diff().gather(3, knot)
        shocks = torch.addcmul(below, position - knot, slope).permute(0, 3, 1, 2)
        return shocks.clamp(-self.limit, self.limit)

    def scores(self, shocks: Tensor, phases: Tensor) -> Tensor:
        """The inverse of `forward`."""
        table, cells = self.table[phases], shocks.permute(0, 2, 3, 1).contiguous()
        knot = (torch.searchsorted(table, cells) - 1).clamp(0, _KNOTS - 2)
        part = (cells - table.gather(3, knot)) / table.diff().gather(3, knot).clamp(min=1e-6)
        scores = (knot + part) * (2 * _REACH / (_KNOTS - 1)) - _REACH
        return scores.clamp(-2 * _REACH, 2 * _REACH).permute(0, 3, 1, 2)
