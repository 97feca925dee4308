"""Turn a counter, such as a meter's reading, into what it gains in each step."""

import numpy as np

from tsgan_lab.data.schema.detection import only_rises, without_gap_codes
from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

_LOOKBACK = (
    32  # rows in which the last reading is sought; after that, the last in training stands in
)


@TRANSFORMS.register("counter_increments")
class CounterIncrements(Transform):
    """y(t) = x(t) − x(t − 1), for the columns that only rise in the training rows.

    A counter's pattern, scale and zeros are those of its increments. The row after a gap has none.
    """

    @property
    def lookback(self) -> int:  # type: ignore[override]
        return _LOOKBACK if "counters" in self.fitted else 0

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        values = without_gap_codes(train.values)
        counters = np.array([only_rises(column[None]) for column in values.T])
        self.fitted = {}
        if counters.any():
            self.fitted = {"counters": counters, "last": np.nanmax(values[:, counters], 0)}

    def forward(self, rows: Rows) -> np.ndarray:
        if not self.fitted:
            return rows.values
        values, counters = rows.values.astype(float), self.fitted["counters"]
        values[:, counters] = np.diff(
            without_gap_codes(values[:, counters]), axis=0, prepend=np.nan
        )
        return values

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        if not self.fitted:
            return samples
        samples, counters = samples.copy(), self.fitted["counters"]
        readings = without_gap_codes(before[..., counters])  # [batch, row, counter]
        age = (~np.isnan(readings[:, ::-1])).argmax(1)[:, None]  # rows since the last reading
        last = np.take_along_axis(readings[:, ::-1], age, 1)
        gains = samples[..., counters]
        # In those rows it has gone on at the rate that the path draws.
        start = np.where(np.isnan(last), self.fitted["last"], last) + age * gains.mean(
            2, keepdims=True
        )
        samples[..., counters] = start + gains.cumsum(2)
        return samples
