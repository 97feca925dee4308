"""What a transform is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Rows:
    """A stretch of a series at one stage of the chain."""

    values: np.ndarray  # [row, column], float64, NaN for gaps; never changed in place
    positions: np.ndarray  # [row], steps since the first training row
    index: pd.Index  # for messages
    columns: tuple[str, ...]  # for messages


class Transform(ABC):
    """Built from plain settings. All that `fit` learns goes into `fitted`, which is saved."""

    lookback = 0  # rows before an origin that `inverse` needs; read after `fitted` is set
    leaks = False  # True if it reads later rows, so that its scores are not those of forecasts

    def __init__(self) -> None:
        self.fitted: dict[str, np.ndarray] = {}

    @abstractmethod
    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None: ...

    @abstractmethod
    def forward(self, rows: Rows) -> np.ndarray:
        """[row, column]. Gaps stay gaps, and no row may depend on a later one."""

    @abstractmethod
    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Undo `forward` on samples [path, batch, step, column] at positions [batch, step].

        `before` [batch, lookback, column] is this transform's input just before each origin, with
        NaN for gaps and for rows that the history lacks. For one that `leaks`, it runs on through
        the steps and `lookback` rows more.
        """

    def for_training(self, rows: Rows) -> np.ndarray:
        """`forward` for the training rows, which a transform may also repair."""
        return self.forward(rows)
