"""Scores for many columns at once: the predicted area error, and errors in cross-correlation."""

import numpy as np
import torch

from tsgan_lab.evaluation.metrics import Mean
from tsgan_lab.evaluation.outcome import Outcome

# These bound the cost of the correlations, which grows with the square of the columns.
_MAX_COLUMNS = 256
_MAX_PATHS = 10
_ROUNDING = 1e-12  # a spread below this share of the values' size is floating-point error


class PAE(Mean):
    """Kawashima and Rokui's predicted area error (equation 24), in units of `scale` [column].

        PAE = Σ_steps | |max_m x_m − y| − |min_m x_m − y| |

    It is averaged over origins and columns, and measures how asymmetric the ensemble's range is
    about the truth. Any collapsed ensemble scores 0, so never choose a model by it.
    """

    def __init__(self, scale: np.ndarray | float = 1.0) -> None:
        super().__init__()
        self.scale = scale

    def update(self, outcome: Outcome) -> None:
        lowest, highest = outcome.sorted_errors[..., 0], outcome.sorted_errors[..., -1]
        asymmetry = np.abs(np.abs(highest) - np.abs(lowest))
        # The mean over cells times the horizon equals the sum, and stays comparable with gaps.
        self.add(asymmetry * asymmetry.shape[1] / self.scale, outcome.observed)


class CrossCorrelationError(Mean):
    """The mean over pairs of columns (i, j) of |ρ_ij(real) − ρ_ij(generated)|.

    ρ is Pearson's correlation at lag 0, pooled over origins, steps and the first `_MAX_PATHS`
    paths, where both columns are observed. Wide data is scored on evenly spaced columns.

    Shared seasonality dominates the correlation of the values. With `of_residuals`, the
    ensemble's mean path is first subtracted from both sides, which leaves the dependence that
    only a joint sampler can get right. Reports call these residuals "surprises".
    """

    def __init__(self, columns: int, of_residuals: bool = False) -> None:
        self.columns = np.linspace(0, columns - 1, min(columns, _MAX_COLUMNS)).round().astype(int)
        # [real or generated, (count, Σ a, Σ a², Σ a·b), column a, column b]
        super().__init__([2, 4, len(self.columns), len(self.columns)])
        self.of_residuals = of_residuals

    def update(self, outcome: Outcome) -> None:
        real = outcome.truth[None, ..., self.columns]
        drawn = outcome.samples[:_MAX_PATHS, ..., self.columns]
        observed = ~np.isnan(real)
        if self.of_residuals:
            mean_error = outcome.mean_error[..., self.columns]
            drawn = outcome.errors[:_MAX_PATHS, ..., self.columns] - mean_error
            # A point forecast's residuals are rounding errors, which must not be correlated.
            drawn[np.abs(drawn) < _ROUNDING * np.abs(mean_error)] = 0
            real = -mean_error[None]
        for side, values in enumerate((real, drawn)):
            rows = np.where(observed, values, 0).reshape(-1, len(self.columns))
            mask = np.broadcast_to(observed, values.shape).reshape(rows.shape).astype(float)
            sums = [mask.T @ mask, rows.T @ mask, (rows**2).T @ mask, rows.T @ rows]
            self.total[side] += torch.from_numpy(np.stack(sums))

    def matrices(self) -> torch.Tensor:
        """Real and generated correlations, [2, column, column]; NaN where a column is constant."""
        mean, square, product = (self.total[:, 1:] / self.total[:, :1]).unbind(1)
        variance = square - mean**2
        variance[variance <= _ROUNDING * square] = torch.nan
        return (product - mean * mean.mT) / (variance * variance.mT).sqrt()

    def compute(self) -> torch.Tensor:
        real, drawn = self.matrices()
        errors = (real - drawn.nan_to_num(0.0)).abs()
        return errors.fill_diagonal_(torch.nan).nanmean()
