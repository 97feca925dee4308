"""Errors of single paths: of the ensemble's mean, or of each draw. The latter reward collapse."""

import numpy as np
from torch import Tensor

from tsgan_lab.evaluation.metrics import Mean
from tsgan_lab.evaluation.outcome import Outcome


class _PointError(Mean):
    """One figure for the mean path or, given the number of `draws`, one for each."""

    def __init__(self, draws: int | None = None, scale: np.ndarray | float = 1.0) -> None:
        super().__init__([] if draws is None else [draws])
        self.per_draw, self.scale = draws is not None, scale

    def cells(self, errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def counted(self, outcome: Outcome) -> np.ndarray:
        return outcome.observed

    def update(self, outcome: Outcome) -> None:
        errors = outcome.errors if self.per_draw else outcome.mean_error
        self.add(self.cells(errors, outcome.truth), self.counted(outcome), (-3, -2, -1))


class MSE(_PointError):
    def cells(self, errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return (errors / self.scale) ** 2


class RMSE(MSE):
    def compute(self) -> Tensor:
        return super().compute().sqrt()


class MAE(_PointError):
    def cells(self, errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return np.abs(errors) / self.scale


class MAPE(_PointError):
    """In percent, over the values that are not zero."""

    def cells(self, errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return np.abs(errors) * (100 / np.abs(np.where(truth == 0, 1.0, truth)))

    def counted(self, outcome: Outcome) -> np.ndarray:
        return outcome.observed & (outcome.truth != 0)
