"""The values that a coarse column can take, such as a sensor's steps. They need not be round."""

import torch
from torch import Tensor

from tsgan_lab.data.schema.detection import empirical_tick
from tsgan_lab.methods.windowgan.numerics import FittedBuffers

FEW_VALUES = 12  # a column with no more is a state or a category rather than a measurement
_MAX_DISTINCT = 4096  # values of a column, all of which are saved
_MIN_USES = 4  # of each value, on average
_MAX_SNAP = 50  # ticks; a wider stretch without a value is taken for sparse data, and stays open


class Lattice(FittedBuffers):
    ticks: Tensor  # [column]: the median spacing of its points; 0 for a continuous column
    points: Tensor  # [column, point], ascending; the last is repeated to fill the row

    @property
    def has_few_values(self) -> Tensor:
        """[column]: True for a state or a category."""
        counts = 1 + (self.points.diff() > 0).sum(1)
        return (counts > 1) & (counts <= FEW_VALUES)

    def fit(self, values: Tensor, observed: Tensor) -> None:
        self.ticks = torch.zeros(values.shape[1])
        points = []
        for column in range(values.shape[1]):
            cells = values[observed[:, column], column].numpy()
            tick, distinct = empirical_tick(cells, max_distinct=_MAX_DISTINCT, min_uses=_MIN_USES)
            self.ticks[column] = tick
            points.append(torch.from_numpy(distinct if tick else distinct[:1]))
        width = max(2, *map(len, points))
        self.points = torch.stack([torch.cat([p, p[-1:].expand(width - len(p))]) for p in points])

    def forget_points(self, values: Tensor) -> None:
        """Keep of a column with many points only its median, and so a grid of whole ticks.

        In a collection, some points are one member's own, and a new member needs others.
        """
        origins = values.nanmedian(0).values * (self.ticks > 0)
        points = self.points[:, :FEW_VALUES]
        keep = self.has_few_values[:, None]
        self.points = torch.where(keep, points, origins[:, None])

    def snap(self, values: Tensor) -> None:
        """Move values […, column] in place to the nearest point, or by whole ticks beyond them."""
        for column in self.ticks.nonzero()[:, 0].tolist():
            points, tick, cells = self.points[column], self.ticks[column], values[..., column]
            nearest = points[torch.bucketize(cells.contiguous(), (points[1:] + points[:-1]) / 2)]
            steps = ((cells - nearest) / tick).round()
            outside = (cells < points[0]) | (cells > points[-1]) | (steps.abs() > _MAX_SNAP)
            values[..., column] = nearest + steps * tick * outside
