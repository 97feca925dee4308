"""Leave the values in their own units, for a model that takes its scale from each history."""

import numpy as np

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

# Float32 keeps about 7 digits, so at this ratio of level to range about 4 describe the moves.
_MAX_LEVEL_TO_RANGE = 1000.0
_MIN_OBSERVED = 16  # with fewer values a column is left unchanged; chosen by trial


@TRANSFORMS.register("offset")
class Offset(Transform):
    """Subtracts the middle of a column's range, only where float32 would lose its moves."""

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        low, high = np.nanmin(train.values, 0), np.nanmax(train.values, 0)
        middle = (low + high) / 2
        enough = (~np.isnan(train.values)).sum(0) >= _MIN_OBSERVED
        needs_offset = enough & (high > low) & (np.abs(middle) > _MAX_LEVEL_TO_RANGE * (high - low))
        self.fitted = {"offset": np.where(needs_offset, middle, 0.0)}

    def forward(self, rows: Rows) -> np.ndarray:
        return rows.values - self.fitted["offset"]

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        offset = self.fitted["offset"]
        return samples + offset if offset.any() else samples
