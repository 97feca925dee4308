"""Point errors, of the ensemble's mean path or of each sampled path.

e is that path minus the truth y, and means run over the observed cells. The errors of single
sampled paths are lowest for an ensemble without spread, so they must not be used to choose a model.
"""

import numpy as np
from torch import Tensor

from tsgan_lab.evaluation.metrics import Mean
from tsgan_lab.evaluation.outcome import Outcome


class _PointError(Mean):
    """A scalar for the mean path or, given the number of `draws`, an array [draw]."""

    def __init__(self, draws: int | None = None, scale: np.ndarray | float = 1.0) -> None:
        super().__init__([] if draws is None else [draws])
        self.per_draw, self.scale = draws is not None, scale

    def loss(self, errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def mask(self, outcome: Outcome) -> np.ndarray:
        return outcome.observed

    def update(self, outcome: Outcome) -> None:
        errors = outcome.errors if self.per_draw else outcome.mean_error
        self.add(self.loss(errors, outcome.truth), self.mask(outcome), (-3, -2, -1))


class MSE(_PointError):
    """The mean squared error, mean((e / scale)²)."""

    def loss(self, errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return (errors / self.scale) ** 2


class RMSE(MSE):
    """The root mean squared error, √mean((e / scale)²)."""

    def compute(self) -> Tensor:
        return super().compute().sqrt()


class MAE(_PointError):
    """The mean absolute error, mean(|e| / scale)."""

    def loss(self, errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return np.abs(errors) / self.scale


class MAPE(_PointError):
    """The mean absolute percentage error, 100 · mean(|e / y|), over the cells with y ≠ 0."""

    def loss(self, errors: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return np.abs(errors) * (100 / np.abs(np.where(truth == 0, 1.0, truth)))

    def mask(self, outcome: Outcome) -> np.ndarray:
        return outcome.observed & (outcome.truth != 0)
