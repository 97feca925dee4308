"""Transforms that make a skewed quantity, such as wind power, more nearly symmetric."""

import numpy as np

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform
from tsgan_lab.errors import TsganError

# From 1 downwards, so that the mildest wins a tie. Below ¼ the inverse has wild upper tails.
_EXPONENTS = np.arange(20, 4, -1) / 20
# A low power would tear a mass at zero, such as solar power's nights, away from the other values.
# So a column with more than this share of zeros gets at least the square root.
_MANY_ZEROS = 0.05
_SKEW_TOLERANCE = 0.05  # a skewness within this of the lowest counts as a tie; chosen by trial
_MAX_ROWS = 5000  # a longer column's skewness is taken on this many of its quantiles


@TRANSFORMS.register("log")
class Log(Transform):
    """The natural logarithm."""

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        """There is nothing to learn."""

    def forward(self, rows: Rows) -> np.ndarray:
        refused = np.argwhere(rows.values <= 0)
        if len(refused):
            row, column = refused[0]
            raise TsganError(
                f"The log transform needs positive values, but {rows.columns[column]!r} is "
                f"{rows.values[row, column]:g} at row {rows.index[row]} ({len(refused)} such in "
                "all). Train with the 'power' transform in place of 'log' in model.transforms: it "
                "takes zeros and negative values. Or, if these mean 'no reading', list them in "
                "data.na_values."
            )
        return np.log(rows.values)

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return np.exp(samples)


@TRANSFORMS.register("power")
class Power(Transform):
    """y = sign(x) |x|^p, with the p in [¼, 1] that leaves each column least skewed.

    A column with negative training values is left alone. Any other is never sampled below zero.
    """

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        signed = np.nanmin(train.values, 0) < 0
        exponents = [
            1.0 if negative else _least_skewed(column[~np.isnan(column)])
            for column, negative in zip(train.values.T, signed, strict=True)
        ]
        self.fitted = {"exponent": np.array(exponents), "signed": signed.astype(float)}

    def forward(self, rows: Rows) -> np.ndarray:
        return _signed_power(rows.values, self.fitted["exponent"])

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        floor = np.where(self.fitted["signed"], -np.inf, 0.0)
        return _signed_power(np.maximum(samples, floor), 1 / self.fitted["exponent"])


def _signed_power(values: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    return np.copysign(np.abs(values) ** exponent, values)


def _least_skewed(values: np.ndarray) -> float:
    """The largest exponent p for which |skewness(values^p)| is about as low as it can be."""
    if np.ptp(values) == 0:
        return 1.0
    exponents = _EXPONENTS[_EXPONENTS >= 0.5] if np.mean(values == 0) > _MANY_ZEROS else _EXPONENTS
    if len(values) > _MAX_ROWS:
        values = np.sort(values)[np.linspace(0, len(values) - 1, _MAX_ROWS).astype(int)]
    powers = (values / values.max()) ** exponents[:, None]
    powers -= powers.mean(1, keepdims=True)
    skew = np.abs(np.mean(powers**3, 1)) / np.maximum(powers.std(1) ** 3, 1e-300)
    return float(exponents[np.argmax(skew <= skew.min() + _SKEW_TOLERANCE)])
