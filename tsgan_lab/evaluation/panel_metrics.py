"""Scores for many columns at once: the predicted area error, and errors in cross-correlation."""

import numpy as np
import torch

from tsgan_lab.evaluation.metrics import Mean
from tsgan_lab.evaluation.outcome import Outcome

MOST_COLUMNS = 256  # the pairs grow with its square
PATHS_CORRELATED = 10


class PAE(Mean):
    """Kawashima and Rokui's predicted area error (equation 24), in units of `scale` [column].

    | |highest path − truth| − |lowest path − truth| |, summed over the steps and averaged over
    origins and columns. Any collapsed ensemble scores 0, so never choose a model by it.
    """

    def __init__(self, scale: np.ndarray | float = 1.0) -> None:
        super().__init__()
        self.scale = scale

    def update(self, outcome: Outcome) -> None:
        lopsided = np.abs(np.abs(outcome.ordered[..., -1]) - np.abs(outcome.ordered[..., 0]))
        # The mean cell times the steps is that sum, and stays comparable if there are gaps.
        self.add(lopsided * lopsided.shape[1] / self.scale, outcome.observed)


class CrossCorrelationError(Mean):
    """The mean over pairs of columns of |real − generated| correlation at lag 0.

    Shared seasons dominate the correlation of the values. With `of_surprises` the mean path is
    taken from both sides first, which leaves what only a joint sampler can get right.
    """

    def __init__(self, columns: int, of_surprises: bool = False) -> None:
        self.columns = np.linspace(0, columns - 1, min(columns, MOST_COLUMNS)).round().astype(int)
        super().__init__([2, 4, len(self.columns), len(self.columns)])
        self.of_surprises = of_surprises

    def update(self, outcome: Outcome) -> None:
        real = outcome.truth[None, ..., self.columns]
        drawn = outcome.samples[:PATHS_CORRELATED, ..., self.columns]
        observed = ~np.isnan(real)
        if self.of_surprises:
            mean_error = outcome.mean_error[..., self.columns]
            drawn = outcome.errors[:PATHS_CORRELATED, ..., self.columns] - mean_error
            # What rounding leaves of a point forecast's spread is no signal.
            drawn[np.abs(drawn) < 1e-12 * np.abs(mean_error)] = 0
            real = -mean_error[None]
        for side, values in enumerate((real, drawn)):
            rows = np.where(observed, values, 0).reshape(-1, len(self.columns))
            seen = np.broadcast_to(observed, values.shape).reshape(rows.shape).astype(float)
            sums = [seen.T @ seen, rows.T @ seen, (rows**2).T @ seen, rows.T @ rows]
            self.total[side] += torch.from_numpy(np.stack(sums))

    def matrices(self) -> torch.Tensor:
        """Real and generated correlations, [2, column, column]; NaN where a column is constant."""
        mean, square, product = (self.total[:, 1:] / self.total[:, :1]).unbind(1)
        variance = square - mean**2
        variance[variance <= 1e-12 * square] = torch.nan
        return (product - mean * mean.mT) / (variance * variance.mT).sqrt()

    def compute(self) -> torch.Tensor:
        real, drawn = self.matrices()
        errors = (real - drawn.nan_to_num(0.0)).abs()
        return errors.fill_diagonal_(torch.nan).nanmean()
