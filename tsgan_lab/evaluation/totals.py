"""Scores of the total over the series, which show whether their errors move together."""

import numpy as np
import torch

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.evaluation.metrics import Mean
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.inference.sums import TOTAL

# A table does not state its units. A few columns are often different quantities, such as price and
# load, whereas many are mostly one quantity in many places. Both limits are rules of thumb.
_MIN_COLUMNS = 10
_MAX_SHARE = 0.5  # of the total's size, in one column


class Total(Mean):
    """Scores of the sum over the series at each step. Returns [value, field], as in `FIELDS`.

    Each series has `values` adjacent columns, which are summed separately. The real sum Y and the
    drawn sums X_m both run over the series that are observed at that step, so a gap biases neither.
    The fields are the means of Y, of X_m, of the fair CRPS, and of whether the central 90 %
    interval covers Y; and the relative bias Σ (mean_m X_m − Y) / Σ |Y|.
    """

    FIELDS = ("real", "generated", "crps", "coverage_90", "bias")

    def __init__(self, values: int = 1) -> None:
        super().__init__([len(self.FIELDS), values])
        self.values = values

    def update(self, outcome: Outcome) -> None:
        def summed(cells: np.ndarray) -> np.ndarray:
            return cells.reshape(*cells.shape[:-1], -1, self.values).sum(-2)

        real = summed(np.where(outcome.observed, outcome.truth, 0))  # [origin, step, value]
        errors = Outcome(summed(outcome.errors), np.zeros_like(real))
        fields = [real, real + errors.mean_error, errors.crps, errors.covered(0.9), np.abs(real)]
        self.add(np.stack(fields), summed(outcome.observed) > 0, (1, 2))

    def compute(self) -> torch.Tensor:
        real, generated, crps, coverage, size = super().compute()
        return torch.stack([real, generated, crps, coverage, (generated - real) / size], 1)


def total_names(dataset: Dataset) -> list[str]:
    """`total`, or the value columns of members that have several. Empty for a single series."""
    values = dataset.collection.values if dataset.collection else [TOTAL]
    if dataset.frame.shape[1] == len(values):
        return []
    return values if len(values) > 1 else [TOTAL]


def is_additive(dataset: Dataset) -> bool:
    """True for a collection, and for a table of many columns of which none dominates the sum."""
    if dataset.collection is not None:
        return True
    sizes = dataset.train.abs().mean()
    return len(sizes) >= _MIN_COLUMNS and bool(sizes.max() <= _MAX_SHARE * sizes.sum())
