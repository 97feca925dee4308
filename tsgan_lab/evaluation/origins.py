"""The rows that a backtest forecasts from."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveInt

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.errors import TsganError

# Origins × steps × columns of one backtest by default, so that wide data stays quick.
_MOST_CELLS = 500_000


@dataclass(frozen=True)
class BacktestSettings:
    """The `evaluation.*` keys."""

    paths: Annotated[int, Field(ge=2)] = 100
    origins: PositiveInt | None = None  # at most; by default 300, and fewer for wide data
    stride: PositiveInt | None = None
    one_step_origins: PositiveInt | None = None  # at most; by default 10,000, likewise

    def test_origins(self, dataset: Dataset, horizon: int) -> np.ndarray:
        rows = dataset.validation_end, dataset.test_end
        if rows[0] == rows[1]:  # as `data.split=[1,0,0]` asks
            return np.zeros(0, dtype=int)
        if horizon != dataset.horizon:
            origins = spaced(dataset, *rows, 1, self._most(dataset, 1))
        else:
            origins = spaced(dataset, *rows, horizon, self._most(dataset, horizon), self.stride)
        if len(origins) == 0:
            raise TsganError("The test rows hold no observed value. Change data.split.")
        return origins

    def validation_origins(self, dataset: Dataset, horizon: int, most: int = 300) -> np.ndarray:
        """Empty if the dataset has no validation rows."""
        most = min(most, self._most(dataset, horizon), max(20, 100 * most // horizon))
        return spaced(dataset, dataset.train_end, dataset.validation_end, horizon, most)

    def _most(self, dataset: Dataset, horizon: int) -> int:
        cells = horizon * dataset.frame.shape[1]
        if horizon == 1:
            return self.one_step_origins or max(100, 10_000 // cells)
        return self.origins or min(300, max(20, _MOST_CELLS // cells))


def spaced(
    dataset: Dataset, start: int, stop: int, horizon: int, most: int, stride: int | None = None
) -> np.ndarray:
    """Evenly spaced origins whose horizon lies in [start, stop) and holds an observed value."""
    last = stop - horizon
    if stride is None:
        stride = max(1, math.ceil((last - start + 1) / most))
        # A stride that shares a factor with a season would start at only some times of day.
        while any(math.gcd(stride, season) > 1 for season in dataset.seasons):
            stride += 1
    origins = np.arange(start, last + 1, stride)[:most]
    seen = np.append(0, dataset.frame.iloc[start:stop].notna().any(axis=1).cumsum())
    return origins[seen[origins - start + horizon] > seen[origins - start]]
