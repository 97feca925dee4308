"""Weighted sums of each column's own past: applied to a window, run on, and fitted."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from tsgan_lab.data.windows import Series

LARGEST_BAND = 1_000_000
FITTED_CELLS = 2_000_000
FEWEST_FITTED_ROWS, MOST_FITTED_ROWS = 2_000, 40_000
BORROWED_ROWS_PER_LAG = 40
RIDGE = 1e-6


def seasonal_lags(skip: int, reach: int) -> list[int]:
    """The latest 26 to 50 lags, then those at and beside each whole number of periods."""
    recent = range(1, min(max(skip, 24), 48) + 3)
    periodic = (lag + side for lag in range(skip, reach + 2, skip) for side in (-1, 0, 1))
    return sorted(lag for lag in {*recent, *periodic} if 1 <= lag <= reach)


def weighted_lags(values: Tensor, lags: Sequence[int], weights: Tensor, keep: int) -> Tensor:
    """The sum for the row after each of the last `keep`: [batch, keep, column].

    `weights` is [lag, column], or [lag, 1] if the columns share them. Lag 1 is the latest row.
    """
    rows = values.shape[1]
    starts = [rows - keep + 1 - lag for lag in lags]
    if weights.shape[1] > 1 or keep * rows > LARGEST_BAND:
        total = values.new_zeros(len(values), keep, values.shape[2])
        for start, weight in zip(starts, weights, strict=True):
            total = torch.addcmul(total, values[:, start : start + keep], weight)
        return total
    # Shared weights make a banded matrix, and one product is several times faster than the loop.
    cells = torch.tensor(starts) + torch.arange(keep)[:, None]
    band = values.new_zeros(keep, rows)
    return band.scatter(1, cells.to(values.device), weights.T.expand(keep, -1)) @ values


class RunningSum:
    """`weighted_lags` along paths that grow a row at a time.

    It holds what the rows so far add to each coming step, not the rows themselves. So the history
    is read once for all paths, and a path holds no more rows than it has steps to go.
    """

    def __init__(self, history: Tensor, lags: Sequence[int], weights: Tensor, steps: int) -> None:
        held = min(steps, max(lags))
        unknown = functional.pad(history, (0, 0, 0, held - 1))
        self._coming = weighted_lags(unknown, lags, weights, held).transpose(0, 1)[:, None]
        self._weights = weights.new_zeros(max(lags), 1, 1, weights.shape[1])
        self._weights[[lag - 1 for lag in lags], 0, 0] = weights
        self._steps = steps

    @property
    def next(self) -> Tensor:
        """[path or 1, batch, column]."""
        return self._coming[0]

    def append(self, row: Tensor) -> None:
        """Take in the row just drawn, [path, batch, column]."""
        self._steps -= 1
        coming = self._coming[1:]
        if len(coming) < self._steps:
            coming = torch.cat([coming, torch.zeros_like(self.next)[None]])
        self._coming = torch.addcmul(coming, self._weights[: len(coming)], row)


def fitted_rows(train: Series, reach: int) -> Tensor:
    """The target rows of a closed-form fit: all, or a fixed sample if the table is large."""
    rows = train.origins(reach, 1)
    most = min(max(FITTED_CELLS // train.values.shape[1], FEWEST_FITTED_ROWS), MOST_FITTED_ROWS)
    # At random, because an even stride could meet the same few hours of every day.
    order = torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))
    return rows[order[:most].to(rows.device)]


def least_squares(train: Series, lags: Sequence[int], shared: bool) -> Tensor:
    """Weights that predict each observed cell from its column's past: [lag, 1 or column].

    A column's own weights are fitted as if it also had some rows typical of all columns. So a short
    or gappy column stays near the shared weights, and a long one is free of them.
    """
    rows = fitted_rows(train, max(lags))
    window = rows[:, None] - rows.new_tensor([*lags, 0])
    products, shares = [], []
    for values, observed in zip(train.values.T, train.mask.T, strict=True):
        cells = values.contiguous()[window[observed[rows]]].double()
        # In units of its usual step, a jumpy column does not drown the smooth ones.
        step = values.diff().square().mean().clamp_min(1e-6)
        products.append(cells.T @ cells / step)
        # In those units a meter reading is huge, and would force its trend on all the others.
        shares.append(step / (step + 0.05 * values.square().mean()))
    own = torch.stack(products)  # [column, lag + 1, lag + 1]
    typical = torch.tensordot(torch.stack(shares).double(), own, 1)[None] / train.mask[rows].sum()
    moments = typical if shared else own + BORROWED_ROWS_PER_LAG * len(lags) * typical
    gram, towards = moments[:, :-1, :-1], moments[:, :-1, -1]
    diagonal = gram.diagonal(dim1=1, dim2=2)
    ridge = torch.diag_embed(RIDGE * diagonal.clamp_min(1e-6))
    return torch.linalg.solve(gram + ridge, towards).T.float()
