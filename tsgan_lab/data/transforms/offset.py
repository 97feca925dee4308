"""Leave the values in their own units, for a model that takes its scale from each history."""

import numpy as np

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

_DWARFED = 1000.0


@TRANSFORMS.register("offset")
class Offset(Transform):
    """Subtracts a column's mean only where it dwarfs the moves, which float32 would lose."""

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        low, high = np.nanmin(train.values, 0), np.nanmax(train.values, 0)
        middle = (low + high) / 2
        enough = (~np.isnan(train.values)).sum(0) >= 16
        dwarfs = enough & (high > low) & (np.abs(middle) > _DWARFED * (high - low))
        self.fitted = {"offset": np.where(dwarfs, middle, 0.0)}

    def forward(self, rows: Rows) -> np.ndarray:
        return rows.values - self.fitted["offset"]

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        offset = self.fitted["offset"]
        return samples + offset if offset.any() else samples
