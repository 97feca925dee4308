"""The contract of a transform."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a series: the input of one transform in the chain.

    Attributes:
        values: [row, column], float64, with NaN for gaps. Never change it in place.
        positions: [row]: the steps since the first training row, negative before it.
        index: The rows' times or numbers.
        columns: The columns' names, for messages.

    Examples:
        >>> detrended = rows.values - 0.1 * rows.positions[:, None]
    """

    values: np.ndarray
    positions: np.ndarray
    index: pd.Index
    columns: tuple[str, ...]


class Transform(ABC):
    """An invertible map from the data's units towards model space.

    A saved model rebuilds it from its settings, which are the arguments of `__init__`, and then
    restores `fitted`. So everything that `fit` learns must go there.

    Attributes:
        fitted: The learnt arrays, by name.
        lookback: The number of rows before an origin that `inverse` needs. It is read after
            `fitted` is set, so it may depend on that.
        leaks: True if `forward` reads later rows. A model's scores are then not those of forecasts.

    Examples:
        >>> @TRANSFORMS.register("median")
        ... class Median(Transform):
        ...     def fit(self, train, seasons):
        ...         self.fitted["median"] = np.nanmedian(train.values, axis=0)
        ...
        ...     def forward(self, rows):
        ...         return rows.values - self.fitted["median"]
        ...
        ...     def inverse(self, samples, positions, before):
        ...         return samples + self.fitted["median"]
    """

    lookback = 0
    leaks = False

    def __init__(self) -> None:
        self.fitted: dict[str, np.ndarray] = {}

    @abstractmethod
    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        """Learn `fitted` from the training rows.

        Args:
            train: The training rows, after the earlier transforms.
            seasons: The data's season lengths in steps, shortest first.
        """

    @abstractmethod
    def forward(self, rows: Rows) -> np.ndarray:
        """Transform rows. Gaps must stay gaps, and no row may depend on a later one.

        Args:
            rows: The input. With a `lookback` of 0, a long series may come in several blocks.

        Returns:
            [row, column].

        Raises:
            TsganError: If it cannot take a value, as a logarithm cannot take a negative one.
        """

    @abstractmethod
    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Undo `forward` on sample paths.

        Args:
            samples: [path, batch, step, column].
            positions: [batch, step], as in `Rows`.
            before: [batch, lookback, column]: this transform's input just before each origin, with
                NaN for gaps and for rows that the history lacks. If the transform `leaks`, it runs
                on through the steps and `lookback` rows more.

        Returns:
            [path, batch, step, column], in the units of this transform's input.
        """

    def for_training(self, rows: Rows) -> np.ndarray:
        """`forward` for the training rows. Override it to repair only those, like `outliers`."""
        return self.forward(rows)
