"""Columns that were interpolated linearly between readings, as after resampling or compression.

Cells on a line follow exactly from their neighbours, which would make the autoregression singular.
So the backbone learns a random walk through the readings in their place. A draw keeps its values at
its own readings, and joins them by lines. Those fall on the same positions of the shortest season
as the real ones, if the real ones keep to a schedule; or else as far apart.
"""

import numpy as np
import torch
from torch import Tensor

from tsgan_lab.data.windows import last_true
from tsgan_lab.methods.windowgan.numerics import FittedBuffers, group_means, interpolate
from tsgan_lab.methods.windowgan.table import Table
from tsgan_lab.randomness import integers, normal

_TOLERANCE = 1.5  # of a column's resolution: rounding bends a line by up to one
_FLOAT_STEPS = 2  # of float32 at the column's largest value: the finest resolution
_MIN_SHARE = 0.05  # of a column's cells must lie on a sloping line,
_MIN_RATIO = 3  # and this many times as many as nearly do, which chance would give as often
_MIN_EXPLAINED = 0.9  # the share of them that the lines between the readings must then meet
_QUANTILES = 512  # of the steps between readings
_MIN_CYCLES = 10  # of a season, to see whether the readings follow it
_NEVER, _MOSTLY = 0.02, 0.5  # the share of readings at a position between, and at, fixed times
_BURN_IN = 4  # of the longest steps between readings, at least, before a draw begins


class Lines(FittedBuffers):
    columns: Tensor  # [line]: the interpolated columns
    spacings: Tensor  # [quantile, line]: of the steps from one reading to the next
    schedule: Tensor  # [position, line]: True where readings fall; nowhere if at no fixed times

    def fit(self, table: Table, positions: Tensor) -> Tensor:
        """Returns a mask [row, column] of the cells between readings.

        `positions` [row] are those in the shortest season.
        """
        inner = table.has_previous & table.has_previous.roll(-1)
        testable = table.observed & table.observed.roll(1, 0) & table.observed.roll(-1, 0)
        testable &= inner[:, None]
        on_line = torch.stack(list(map(_on_lines, table.values.T, testable.T)), 1)
        self.columns = on_line.any(0).nonzero()[:, 0]
        readings, testable = ~on_line[:, self.columns], testable[:, self.columns]

        self.spacings = torch.ones(_QUANTILES, len(self.columns), dtype=torch.long)
        levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        for line in range(len(self.columns)):
            rows = readings[:, line].nonzero()[:, 0]
            steps = rows.diff()[testable[rows[:-1] + 1, line]]
            self.spacings[:, line] = torch.tensor(np.quantile(steps, levels, method="lower"))
        count = int(positions.max()) + 1
        shares = group_means(readings.float(), testable, positions, count)
        is_fixed = ((shares < _NEVER) | (shares > _MOSTLY)).all(0) & (shares < _NEVER).any(0)
        self.schedule = (shares > _MOSTLY) & is_fixed & (len(positions) >= _MIN_CYCLES * count)
        return on_line

    def impose(self, values: Tensor, positions: Tensor, rng: torch.Generator) -> None:
        """Draw lines into values [path, step, column] at `positions` [path, step], in place."""
        paths, steps, _ = values.shape
        for column, spacings, schedule in zip(
            self.columns, self.spacings.T, self.schedule.T, strict=True
        ):
            if schedule.any():
                readings = schedule[positions.clamp(max=len(schedule) - 1)]
            else:
                burn_in = _BURN_IN * int(spacings[-1])
                count = (2 * burn_in + steps) // int(spacings[0]) + 1
                rows = spacings[integers(_QUANTILES, (paths, count), spacings, rng)].cumsum(1)
                rows -= burn_in + integers(burn_in, (paths, 1), spacings, rng)
                readings = rows.new_zeros(paths, steps).scatter(1, rows.clamp(0, steps - 1), 1) > 0
            readings[:, [0, -1]] = True
            values[..., column] = interpolate(values[..., column, None], readings[..., None])[
                ..., 0
            ]


def bridges(scores: Tensor, on_line: Tensor, rng: torch.Generator) -> Tensor:
    """[row, column]: Brownian bridges between the readings, to add to the scores; 0 elsewhere.

    Where a line rises by d in n steps, the walk's steps have the sd d / √n, as would have led to d.
    """
    if not on_line.any():
        return torch.zeros_like(scores)
    next_reading = len(scores) - 1 - last_true(~on_line.flip(0)).flip(0)
    steps = (next_reading - last_true(~on_line).roll(1, 0)).clamp(min=1)
    sd = scores.diff(dim=0, prepend=scores[:1]).abs() * steps.sqrt() * (steps > 1)
    walk = (sd * normal(scores.shape, scores, rng)).cumsum(0)
    return walk - interpolate(walk, ~on_line)


def _on_lines(values: Tensor, testable: Tensor) -> Tensor:
    """[row]: True for the cells between two readings; none if the column was not interpolated."""
    nowhere, distinct = torch.zeros_like(testable), values[testable].unique()
    if len(distinct) < 2:
        return nowhere
    finest = _FLOAT_STEPS * torch.finfo(values.dtype).eps * distinct.abs().max()
    tolerance = _TOLERANCE * distinct.diff().min().maximum(finest)
    moves = values - values.roll(1)
    bends = (moves.roll(-1) - moves).abs()
    on_line = testable & (bends <= tolerance)
    sloping = testable & (moves.abs() > tolerance)
    hits, near = (on_line & sloping).sum(), (sloping & ~on_line & (bends <= 3 * tolerance)).sum()
    if hits <= max(_MIN_SHARE * testable.sum(), _MIN_RATIO * near):
        return nowhere
    # A smooth curve in coarse ticks bends as little, but strays from the line in the long run.
    errors = (interpolate(values[:, None], ~on_line[:, None])[:, 0] - values).abs()
    is_explained = (errors[on_line] <= 2 * tolerance).float().mean() >= _MIN_EXPLAINED
    return on_line if is_explained and (testable & ~on_line).any() else nowhere
