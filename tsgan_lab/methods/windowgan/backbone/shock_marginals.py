"""ε = Q[p](u): gives normal scores u the skew, tails and peaks of the real shocks at phase p.

Q(u) = F⁻¹(Φ(u)) for the shocks' empirical F, interpolated linearly so that gradients pass. Its
tails go on along a line, and are clipped a little beyond the largest real shock.
"""

import torch
from torch import Tensor

from tsgan_lab.inference.normal_scores import normal_quantile
from tsgan_lab.methods.windowgan.numerics import FittedBuffers

_KNOTS, _LAST_KNOT = 33, 4.0  # Q is stored at evenly spaced scores within ±4
_MAX_SCORE = 2 * _LAST_KNOT  # that the inverse returns
_MIN_CELLS = 100  # with fewer, a phase uses the shocks of all phases, and those the identity
# Beyond the quantile that leaves this many cells in the tail, Q goes on at this slope.
_TAIL_CELLS, _TAIL_SLOPE = 4, 1.5
_HEADROOM = 1.2  # a drawn shock may exceed the largest real one by this factor


class ShockMarginals(FittedBuffers):
    table: Tensor  # [phase, column, knot]
    limit: Tensor  # [column]: the largest absolute shock

    def fit(self, shocks: Tensor, observed: Tensor, phases: Tensor, phase_count: int) -> None:
        """Fit to shocks [segment, row, column] at phases [segment, row]."""
        knots = torch.linspace(-_LAST_KNOT, _LAST_KNOT, _KNOTS)

        def quantiles(cells: Tensor, fallback: Tensor) -> Tensor:
            if len(cells) < _MIN_CELLS:
                return fallback
            tail = -float(normal_quantile(torch.tensor(_TAIL_CELLS / len(cells)).double()))
            inner = knots.clamp(-tail, tail)
            return cells.quantile(torch.special.ndtr(inner)) + _TAIL_SLOPE * (knots - inner)

        self.table = torch.empty(phase_count, shocks.shape[-1], _KNOTS)
        for column, mask in enumerate(observed.unbind(-1)):
            cells, cell_phases = shocks[..., column][mask], phases[mask]
            pooled = quantiles(cells, knots)
            for phase in range(phase_count):
                self.table[phase, column] = quantiles(cells[cell_phases == phase], pooled)
        self.limit = (_HEADROOM * (shocks * observed).abs().amax((0, 1))).clamp(min=_LAST_KNOT)

    def forward(self, scores: Tensor, phases: Tensor) -> Tensor:
        """Q: the shocks of scores [batch, path, step, column] at phases [batch, step]."""
        coordinate = ((scores + _LAST_KNOT) * ((_KNOTS - 1) / (2 * _LAST_KNOT))).permute(0, 2, 3, 1)
        knot = coordinate.detach().nan_to_num(0.0).clamp(0, _KNOTS - 2).long()
        columns = torch.arange(self.table.shape[1], device=knot.device)
        flat = (phases[..., None] * len(columns) + columns)[..., None] * _KNOTS + knot
        below = self.table.flatten()[flat]
        slope = self.table.flatten()[flat + 1] - below
        shocks = torch.addcmul(below, coordinate - knot, slope).permute(0, 3, 1, 2)
        return shocks.clamp(-self.limit, self.limit)

    def scores(self, shocks: Tensor, phases: Tensor) -> Tensor:
        """Q⁻¹: the inverse of `forward`."""
        table, cells = self.table[phases], shocks.permute(0, 2, 3, 1).contiguous()
        knot = (torch.searchsorted(table, cells) - 1).clamp(0, _KNOTS - 2)
        fraction = (cells - table.gather(3, knot)) / table.diff().gather(3, knot).clamp(min=1e-6)
        scores = (knot + fraction) * (2 * _LAST_KNOT / (_KNOTS - 1)) - _LAST_KNOT
        return scores.clamp(-_MAX_SCORE, _MAX_SCORE).permute(0, 3, 1, 2)
