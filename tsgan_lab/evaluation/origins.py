"""The rows that a backtest forecasts from."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveInt

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.errors import TsganError

# Default numbers of origins. They bound a backtest's time, and were chosen by trial.
_MAX_CELLS = 500_000  # origins × steps × columns, so that wide data gets fewer origins
_MIN_ORIGINS, _MAX_ORIGINS = 20, 300
_MAX_ONE_STEP_CELLS = 10_000  # origins × columns
_MIN_ONE_STEP_ORIGINS = 100
_LONG_HORIZON = 100  # beyond this, validation gets fewer origins in proportion


@dataclass(frozen=True)
class BacktestSettings:
    """The `evaluation.*` keys."""

    paths: Annotated[int, Field(ge=2)] = 100
    origins: PositiveInt | None = None  # at most; by default 300, and fewer for wide data
    stride: PositiveInt | None = None  # rows between test origins; by default they span the test
    one_step_origins: PositiveInt | None = None  # at most; by default 10,000, likewise

    def test_origins(self, dataset: Dataset, horizon: int) -> np.ndarray:
        """Origins in the test rows, for the dataset's own horizon or else for one step.

        Empty if there are no test rows. Raises `TsganError` if they hold no observed value.
        """
        rows = dataset.validation_end, dataset.test_end
        if dataset.validation_end == dataset.test_end:  # as `data.split=[1,0,0]` asks
            return np.zeros(0, dtype=int)
        most = self._max_origins(dataset, horizon)
        if dataset.collection and horizon == 1 and self.one_step_origins is None:
            most = min(most, _MAX_ORIGINS)  # its transforms are fitted again at every origin
        stride = self.stride if horizon == dataset.horizon else None
        origins = spaced(dataset, *rows, horizon, most, stride)
        if len(origins) == 0:
            raise TsganError("The test rows hold no observed value. Change data.split.")
        return origins

    def validation_origins(
        self, dataset: Dataset, horizon: int, most: int = _MAX_ORIGINS
    ) -> np.ndarray:
        """At most `most` origins in the validation rows. Empty if there are no such rows."""
        for_horizon = max(_MIN_ORIGINS, _LONG_HORIZON * most // horizon)
        most = min(most, self._max_origins(dataset, horizon), for_horizon)
        return spaced(dataset, dataset.train_end, dataset.validation_end, horizon, most)

    def _max_origins(self, dataset: Dataset, horizon: int) -> int:
        cells = horizon * dataset.frame.shape[1]
        if horizon == 1:
            return self.one_step_origins or max(_MIN_ONE_STEP_ORIGINS, _MAX_ONE_STEP_CELLS // cells)
        return self.origins or min(_MAX_ORIGINS, max(_MIN_ORIGINS, _MAX_CELLS // cells))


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
    observed = dataset.frame.iloc[start:stop].notna().any(axis=1)
    observed_before = np.append(0, observed.cumsum())
    return origins[observed_before[origins - start + horizon] > observed_before[origins - start]]
