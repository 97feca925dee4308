"""Replace isolated outliers in the training rows."""

import logging

import numpy as np
import pandas as pd
from pydantic import PositiveFloat, PositiveInt

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

log = logging.getLogger(__name__)

_SD_PER_MAD = 1.4826  # 1 / Φ⁻¹(¾): a normal distribution's sd over its median absolute deviation


@TRANSFORMS.register("outliers")
class Outliers(Transform):
    """Replaces x(t) by m(t) where |x(t) − m(t)| > threshold · 1.4826 · MAD.

    m(t) is the median of x(t) and the `neighbours` rows on each side. MAD is the median of the
    column's nonzero |x − m|.

    Di Persio et al. (2024) correct outliers without saying how; this is Hampel's filter with one
    scale per column. Only training rows are repaired: histories and scored rows stay as observed.
    """

    def __init__(self, neighbours: PositiveInt = 7, threshold: PositiveFloat = 4.0) -> None:
        super().__init__()
        self.window = 2 * neighbours + 1
        self.threshold = threshold

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        distances = pd.DataFrame(np.abs(train.values - self._medians(train)))
        # Values that equal their window's median say nothing of the spread, and may be a majority.
        typical = distances.where(distances > 0).median().fillna(0.0).to_numpy()
        self.fitted = {"limit": self.threshold * _SD_PER_MAD * typical}

    def for_training(self, rows: Rows) -> np.ndarray:
        medians = self._medians(rows)
        is_outlier = np.abs(rows.values - medians) > self.fitted["limit"]
        if is_outlier.any():
            first = rows.index[is_outlier.any(1).argmax()]
            log.info(
                "Corrected %d outliers in the training rows, first at %s.", is_outlier.sum(), first
            )
        return np.where(is_outlier, medians, rows.values)

    def forward(self, rows: Rows) -> np.ndarray:
        return rows.values

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return samples

    def _medians(self, rows: Rows) -> np.ndarray:
        windows = pd.DataFrame(rows.values).rolling(self.window, center=True, min_periods=1)
        return windows.median().to_numpy()
