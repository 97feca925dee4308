"""Shift and scale each column."""

import numpy as np

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform


class _Scaling(Transform):
    """y = (x − centre) / scale. A constant column gets the scale max(|centre|, 1)."""

    def _set(self, train: Rows, centre: np.ndarray, scale: np.ndarray) -> None:
        varies = np.nanmax(train.values, 0) > np.nanmin(train.values, 0)
        fallback = np.maximum(np.abs(centre), 1.0)
        self.fitted = {"centre": centre, "scale": np.where(varies, scale, fallback)}

    def forward(self, rows: Rows) -> np.ndarray:
        shifted = rows.values - self.fitted["centre"]
        shifted /= self.fitted["scale"]
        return shifted

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        scaled = samples * self.fitted["scale"]
        scaled += self.fitted["centre"]
        return scaled


@TRANSFORMS.register("standard")
class Standard(_Scaling):
    """Mean 0 and sd 1 over the observed training values."""

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        self._set(train, np.nanmean(train.values, 0), np.nanstd(train.values, 0))


@TRANSFORMS.register("min_max")
class MinMax(_Scaling):
    """The training range becomes [0, 1]."""

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        lowest = np.nanmin(train.values, 0)
        self._set(train, lowest, np.nanmax(train.values, 0) - lowest)
