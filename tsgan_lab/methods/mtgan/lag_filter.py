"""The highway: a linear autoregression of each column on its own past, Σ_k w_k · x(t + 1 - k).

This is equation 16 of Kawashima and Rokui. `weighted_lags` applies it to true rows and `RunningSum`
to growing paths. The other functions, which choose the lags and fit the weights in closed form, are
not in the paper.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from tsgan_lab.data.windows import Series

_MAX_BAND_CELLS = 1_000_000  # limits the memory of the banded matrix in `weighted_lags`
# A closed-form fit samples rows to hold about this many values, which limits its cost.
_FIT_CELLS = 2_000_000
_MIN_FIT_ROWS, _MAX_FIT_ROWS = 2_000, 40_000
# The next two were chosen by trial.
_PRIOR_ROWS_PER_LAG = 40  # how strongly a column's weights are shrunk towards the shared ones
_LEVEL_PENALTY = 0.05  # how fast a column's share of the pooled fit falls with level² / change²
_RIDGE = 1e-6  # relative to the diagonal; keeps the normal equations solvable


def seasonal_lags(skip: int, max_lag: int) -> list[int]:
    """The latest 26 to 50 lags, then each multiple of `skip` and its neighbours, to `max_lag`."""
    recent = range(1, min(max(skip, 24), 48) + 3)
    periodic = (lag + side for lag in range(skip, max_lag + 2, skip) for side in (-1, 0, 1))
    return sorted(lag for lag in {*recent, *periodic} if 1 <= lag <= max_lag)


def weighted_lags(values: Tensor, lags: Sequence[int], weights: Tensor, keep: int) -> Tensor:
    """Σ_k w_k · x(t + 1 - k) for each of the last `keep` rows t: [batch, keep, column].

    `values` is [batch, time, column]. `weights` is [lag, column], or [lag, 1] if the columns share
    them.
    """
    rows = values.shape[1]
    starts = [rows - keep + 1 - lag for lag in lags]
    if weights.shape[1] > 1 or keep * rows > _MAX_BAND_CELLS:
        total = values.new_zeros(len(values), keep, values.shape[2])
        for start, weight in zip(starts, weights, strict=True):
            total = torch.addcmul(total, values[:, start : start + keep], weight)
        return total
    # Shared weights make a banded matrix, and one product is several times faster than the loop.
    cells = torch.tensor(starts) + torch.arange(keep)[:, None]
    band = values.new_zeros(keep, rows)
    return band.scatter(1, cells.to(values.device), weights.T.expand(keep, -1)) @ values


class RunningSum:
    """`weighted_lags` along paths that grow by one row at a time, for `steps` steps.

    For each future step it stores the partial sum over the rows known so far, and no rows. So the
    history is read once for all paths, and a path stores no more sums than it has steps left.
    """

    def __init__(self, history: Tensor, lags: Sequence[int], weights: Tensor, steps: int) -> None:
        length = min(steps, max(lags))
        padded = functional.pad(history, (0, 0, 0, length - 1))
        self._partial_sums = weighted_lags(padded, lags, weights, length).transpose(0, 1)[:, None]
        self._weights = weights.new_zeros(max(lags), 1, 1, weights.shape[1])
        self._weights[[lag - 1 for lag in lags], 0, 0] = weights
        self._steps = steps

    @property
    def next(self) -> Tensor:
        """The sum for the next row: [path or 1, batch, column]."""
        return self._partial_sums[0]

    def append(self, row: Tensor) -> None:
        """Take in the row just drawn, [path, batch, column]."""
        self._steps -= 1
        sums = self._partial_sums[1:]
        if len(sums) < self._steps:
            sums = torch.cat([sums, torch.zeros_like(self.next)[None]])
        self._partial_sums = torch.addcmul(sums, self._weights[: len(sums)], row)


def fitted_rows(train: Series, max_lag: int) -> Tensor:
    """The target rows of a closed-form fit: all, or a fixed sample if the table is large."""
    rows = train.origins(max_lag, 1)
    count = min(max(_FIT_CELLS // train.values.shape[1], _MIN_FIT_ROWS), _MAX_FIT_ROWS)
    # At random, because an even stride could meet the same few hours of every day.
    order = torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))
    return rows[order[:count].to(rows.device)]


def least_squares(train: Series, lags: Sequence[int], shared: bool) -> Tensor:
    """Fit weights that predict each observed cell from its column's past: [lag, 1 or column].

    With `shared`, one set of weights is fitted on the pooled moments of all columns. Otherwise each
    column has its own, fitted on its own moments plus a fixed number of rows' worth of the pooled
    ones. So a short or gappy column stays near the shared weights, and a long one does not.
    """
    rows = fitted_rows(train, max(lags))
    window = rows[:, None] - rows.new_tensor([*lags, 0])
    products, shares = [], []
    for values, observed in zip(train.values.T, train.mask.T, strict=True):
        cells = values.contiguous()[window[observed[rows]]].double()
        # Each column is scaled by its mean squared change, so that noisy ones do not dominate.
        change = values.diff().square().mean().clamp_min(1e-6)
        products.append(cells.T @ cells / change)
        # So scaled, a steadily rising column is huge, and would force its trend on all the others.
        shares.append(change / (change + _LEVEL_PENALTY * values.square().mean()))
    own = torch.stack(products)  # [column, lag + 1, lag + 1]
    pooled = torch.tensordot(torch.stack(shares).double(), own, 1)[None] / train.mask[rows].sum()
    moments = pooled if shared else own + _PRIOR_ROWS_PER_LAG * len(lags) * pooled
    gram, cross = moments[:, :-1, :-1], moments[:, :-1, -1]
    diagonal = gram.diagonal(dim1=1, dim2=2)
    ridge = torch.diag_embed(_RIDGE * diagonal.clamp_min(1e-6))
    return torch.linalg.solve(gram + ridge, cross).T.float()
