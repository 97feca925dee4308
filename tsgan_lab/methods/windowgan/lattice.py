"""The values that a coarse column can take, as a sensor's steps, which need not be round."""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.fitting import Tables

_MOST_VALUES = 4096
_LEAST_USES = 4  # of each value, on average
_WIDE = 50  # in steps: a wider stretch without a value is thin data, and no hole


class Lattice(Tables):
    steps: Tensor  # [column]; 0 for a column that takes any value
    points: Tensor  # [column, point], ascending; the last is repeated to fill the row

    def fit(self, values: Tensor, seen: Tensor) -> None:
        self.steps = torch.zeros(values.shape[1])
        found = []
        for column in range(values.shape[1]):
            cells = values[seen[:, column], column]
            points, uses = cells.unique(return_counts=True)
            # One value that fills most rows, such as zero, does not make a column coarse.
            others = len(cells) - int(uses.max())
            if 1 < len(points) <= min(_MOST_VALUES, max(2, others // _LEAST_USES)):
                self.steps[column] = points.diff().median()
                found.append(points)
            else:
                found.append(points[:1])
        width = max(2, *map(len, found))
        self.points = torch.stack([torch.cat([p, p[-1:].expand(width - len(p))]) for p in found])

    def snap(self, values: Tensor) -> None:
        """Move values […, column] to the nearest point, in place, and by whole steps beyond."""
        for column in self.steps.nonzero()[:, 0].tolist():
            points, step, cells = self.points[column], self.steps[column], values[..., column]
            nearest = points[torch.bucketize(cells.contiguous(), (points[1:] + points[:-1]) / 2)]
            steps = ((cells - nearest) / step).round()
            outside = (cells < points[0]) | (cells > points[-1]) | (steps.abs() > _WIDE)
            values[..., column] = nearest + steps * step * outside
