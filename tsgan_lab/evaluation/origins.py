"""The rows that a backtest forecasts from."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, PositiveInt

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.fixed_time import checked_at, rows_at

# Default numbers of origins. They bound a backtest's time, and were chosen by trial.
_MAX_CELLS = 500_000  # origins × steps × columns, so that wide data gets fewer origins
_MIN_ORIGINS, _MAX_ORIGINS = 20, 300
_MAX_ONE_STEP_CELLS = 10_000  # origins × columns
_MIN_ONE_STEP_ORIGINS = 100
_LONG_HORIZON = 100  # beyond this, validation gets fewer origins in proportion
_DAYS_PER_WEEK = 7


@dataclass(frozen=True)
class BacktestSettings:
    """The `evaluation.*` keys."""

    paths: Annotated[int, Field(ge=2)] = 100
    origins: PositiveInt | None = None  # at most; by default 300, and fewer for wide data
    stride: PositiveInt | None = None  # rows between test origins; by default they span the test
    one_step_origins: PositiveInt | None = None  # at most; by default 10,000, likewise
    at: Annotated[str, AfterValidator(checked_at)] | None = None  # the time of every test origin
    target: str | None = None  # an attribute, for the utility of synthetic members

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
        if self.at is None:
            stride = self.stride if horizon == dataset.horizon else None
            origins = spaced(dataset, *rows, horizon, most, stride)
        else:
            origins = self._origins_at(self.at, dataset, horizon, most)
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

    def _origins_at(self, at: str, dataset: Dataset, horizon: int, most: int) -> np.ndarray:
        """Every test row at that time, or every k-th if there are too many."""
        if self.stride is not None:
            raise TsganError(
                "evaluation.at and evaluation.stride both place the origins. Give one."
            )
        start, stop = dataset.validation_end, dataset.test_end
        origins = rows_at(dataset.frame.index, at)
        origins = origins[(origins >= start) & (origins <= stop - horizon)]
        if len(origins) == 0:
            raise TsganError(
                f"No test row at {at} has {horizon} steps of test rows ahead of it. Name another "
                "time, or give the test a larger part of the split."
            )
        if self.origins is None and horizon == dataset.horizon:  # only their cost limits them
            most = max(most, _MAX_CELLS // (horizon * dataset.frame.shape[1]))
        every = math.ceil(len(origins) / most)
        every += every % _DAYS_PER_WEEK == 0  # or daily origins would all fall on one weekday
        return _with_truth(dataset, origins[::every], start, stop, horizon)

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
    return _with_truth(dataset, np.arange(start, last + 1, stride)[:most], start, stop, horizon)


def _with_truth(
    dataset: Dataset, origins: np.ndarray, start: int, stop: int, horizon: int
) -> np.ndarray:
    """Those of the origins in [start, stop) whose horizon holds an observed value."""
    observed = dataset.frame.iloc[start:stop].notna().any(axis=1)
    observed_before = np.append(0, observed.cumsum())
    return origins[observed_before[origins - start + horizon] > observed_before[origins - start]]
