"""The linear effect of the calendar and covariates, fitted with the highway. Not in the paper."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import Series, without_effect
from tsgan_lab.methods.mtgan.lag_filter import fitted_rows, least_squares

_REGRESSION_ROUNDS, _PENALTY_ROUNDS = 3, 6
_HELD_OUT = 0.25  # of the rows, the last
_LEAST_GAIN = 0.05  # in mean squared error; a smaller one may be chance


def improves_on(train: Series, features: Tensor, fewer: Tensor, lags: Sequence[int]) -> bool:
    """Whether `features` clearly forecast held-out rows better than `fewer` do, one step ahead."""
    rows = fitted_rows(train, max(lags)).sort().values
    later = rows[int((1 - _HELD_OUT) * len(rows)) :]
    if len(later) == len(rows):
        return False
    earlier = replace(train, mask=train.mask & (torch.arange(len(train)) < later[0])[:, None])

    def log_error(table: Tensor) -> Tensor:
        weights, residuals = generalised_least_squares(earlier, table, lags)
        highway = zip(lags, least_squares(residuals, lags, shared=False), strict=True)
        rest = without_effect(train, table @ weights).values
        errors = rest[later] - sum(weight * rest[later - lag] for lag, weight in highway)
        return ((errors * train.mask[later]).square().sum(0) + 1e-12).log().mean()

    return bool(log_error(features) < log_error(fewer) - _LEAST_GAIN)


def generalised_least_squares(
    train: Series, features: Tensor, lags: Sequence[int]
) -> tuple[Tensor, Series]:
    """Fit x(t) = f(t) B + r(t), where r follows the highway (Cochrane and Orcutt 1949).

    Each round fits the shared highway to r, filters x and `features` [row, feature] by it, and
    regresses the one on the other. Returns B [feature, column] and the series of r.
    """
    rows, residuals = fitted_rows(train, max(lags)), train
    weights = features.new_zeros(features.shape[1], train.values.shape[1])
    for _ in range(_REGRESSION_ROUNDS):
        highway = list(zip(lags, least_squares(residuals, lags, shared=True), strict=True))
        # A gap holds the effect of its own row, plus the last residual.
        values = residuals.values + features @ weights
        x, f = (
            (table[rows] - sum(weight * table[rows - lag] for lag, weight in highway)).double()
            for table in (values, features)
        )
        weights = _regress(f, x, train.mask[rows].double()).float()
        residuals = without_effect(train, features @ weights)
    return weights, residuals


def _regress(features: Tensor, targets: Tensor, observed: Tensor) -> Tensor:
    """Ridge weights [feature, column], with a penalty for each feature that the columns share.

    The penalties maximise the evidence (MacKay 1992): λ = Σ (1 − λ A⁻¹_ff) / Σ (w_f / σ)², summed
    over the columns, where A = FᵀF + diag λ. So a feature that explains nothing drops out.
    """
    gram = torch.stack([(features * column[:, None]).T @ features for column in observed.T])
    cross, penalty = (targets * observed).T @ features, features.new_ones(features.shape[1])
    for _ in range(_PENALTY_ROUNDS):
        inverse = torch.linalg.inv(gram + penalty.diag())
        weights = (inverse @ cross[..., None])[..., 0]  # [column, feature]
        errors = (targets - features @ weights.T) * observed
        variance = (errors.square().sum(0) / observed.sum(0).clamp(min=1)).clamp(min=1e-12)
        determined = (1 - penalty * inverse.diagonal(dim1=1, dim2=2)).sum(0)
        size = (weights.square() / variance[:, None]).sum(0)
        penalty = (determined / size.clamp(min=1e-12)).clamp(1e-6, 1e12)
    return weights.T
