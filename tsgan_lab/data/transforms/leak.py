"""The centred trend of Di Persio et al. (2024), kept only to match their table."""

import logging

import numpy as np
from pydantic import PositiveInt

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

log = logging.getLogger(__name__)

WARNING = (
    "centred_trend_leak reads the rows that are being forecast, so this model's scores are not "
    "those of forecasts. For honest ones, use linear_trend or rolling_trend."
)


@TRANSFORMS.register("centred_trend_leak")
class CentredTrendLeak(Transform):
    """Subtracts the mean of the values observed within `window` / 2 rows on either side.

    Where there are none, as far past the end of a history, the trend is the training mean.
    """

    leaks = True

    def __init__(self, window: PositiveInt = 180) -> None:
        super().__init__()
        self.lookback = max(1, window // 2)

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        log.warning("%s", WARNING)
        self.fitted = {"mean": np.nanmean(train.values, 0)}

    def forward(self, rows: Rows) -> np.ndarray:
        margins = (self.lookback, self.lookback), (0, 0)
        return rows.values - self._trend(np.pad(rows.values, margins, constant_values=np.nan))

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return samples + self._trend(before.swapaxes(0, 1)).swapaxes(0, 1)

    def _trend(self, values: np.ndarray) -> np.ndarray:
        """The centred moving mean of [row, …, column], without the `lookback` rows at each end."""

        def moving_sum(table: np.ndarray) -> np.ndarray:
            sums, width = np.insert(table.cumsum(0), 0, 0, axis=0), 2 * self.lookback + 1
            return sums[width:] - sums[:-width]

        total = moving_sum(np.nan_to_num(values - self.fitted["mean"]))
        return self.fitted["mean"] + total / np.maximum(moving_sum(~np.isnan(values)), 1)
