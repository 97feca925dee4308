"""The out-of-sample errors that a copula is fitted to."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

PRIOR_COUNT = 4  # imagined observations that shrink a correlation towards its prior
_MOST_SDS = 4.0  # so that one spike cannot set a correlation


@dataclass(frozen=True)
class Residuals:
    """With NaN for gaps."""

    over_time: list[Tensor]  # for each column of a group: [origin, lead]
    across_columns: Tensor  # [origin, column of the group, lead], in order of time
    independent_paths: float  # how many separate paths the overlapping origins are worth
    set_aside: Tensor  # [row, column]: True for the outliers, which left no errors
    shared: "SharedErrors | None" = None  # of a collection, or of more columns than one group


@dataclass(frozen=True)
class SharedErrors:
    """Of many series from the same origins. A table that is no collection has one member."""

    errors: Tensor  # [origin, member, column, some leads], each over its series' scale
    sizes: Tensor  # [member, column]: those scales, which say how much each counts in a sum
    groups: Tensor  # [member, text attribute], as in `Members`
    understatement: float  # of the variance of a shock that the series share, as a factor

    def standardised(self) -> "SharedErrors":
        """With errors of mean 0 for each column and sd 1 for each series, and those sds in `sizes`.

        They are clipped, and not ranked. The errors of sparse series are mostly tiny and alike, and
        their ranks would pass for a strong shared shock.
        """

        def sd(errors: Tensor) -> Tensor:
            return errors.square().nanmean((0, 3), keepdim=True).sqrt()

        limit = _MOST_SDS * sd(self.errors)
        errors = self.errors.clamp(-limit, limit)
        errors = errors - errors.nanmean((0, 1, 3), keepdim=True)
        sizes = (self.sizes * sd(errors)[0, ..., 0]).nan_to_num()
        return replace(self, errors=errors / sd(errors), sizes=sizes)


def positive_definite(correlation: Tensor) -> Tensor:
    """Raise the eigenvalues above 0. Entries estimated from different rows need not agree."""
    eigenvalues, basis = torch.linalg.eigh(correlation.double().fill_diagonal_(1))
    covariance = basis * eigenvalues.clamp(min=1e-5) @ basis.T
    sd = covariance.diagonal().sqrt()
    return covariance / sd / sd[:, None]
