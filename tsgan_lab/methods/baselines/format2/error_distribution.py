"""The distribution of the ridge's errors: a size for each lead, and one shape for all leads."""

import torch
from torch import Tensor
from torch.special import ndtr

from tsgan_lab.methods.baselines.marginals import knot_scores

_SD_OVER_MEAN_ERROR = 1.25  # of a Gaussian: √(π / 2)
_PRIOR_PATHS = 6  # the Gaussian prior counts as this many independent paths
_WINSOR_LEVEL = 0.995
_QUANTILE_SAMPLE = 100_000
_MOST_BANDWIDTH = 0.7  # in log(1 + lead)


def fit_errors(errors: Tensor, independent_paths: float) -> tuple[Tensor, Tensor]:
    """From errors [origin, lead] with NaN for gaps.

    Returns:
        The mean absolute error [lead], smoothed over neighbouring leads where paths are few; and
        the quantiles [knot] of the errors over that size. A few paths understate the tails and the
        uncertainty of the fit, so with k = 6 / (6 + paths) the quantiles are
        ((1 − k) · empirical + k · Gaussian) · √(1 + k).
    """
    observed, span, scores = ~errors.isnan(), errors.shape[1], knot_scores(errors)
    if observed.sum() < 2:
        return torch.ones(span), _SD_OVER_MEAN_ERROR * scores
    log_leads, bandwidth = torch.arange(span).log1p(), 2 / independent_paths**0.5
    distance = (log_leads[:, None] - log_leads) / min(_MOST_BANDWIDTH, bandwidth)
    kernel = (-0.5 * distance**2).exp() + 1e-20
    sample = errors[observed][:: 1 + int(observed.sum()) // _QUANTILE_SAMPLE]
    sizes = errors.abs().clamp(max=float(sample.abs().quantile(_WINSOR_LEVEL)))
    size = (kernel @ sizes.nansum(0) / (kernel @ observed.sum(0).float())).clamp(min=1e-4)

    ordered = (errors / size)[observed].sort().values
    empirical = ordered[(ndtr(scores) * len(ordered)).long().clamp(max=len(ordered) - 1)]
    k = _PRIOR_PATHS / (_PRIOR_PATHS + independent_paths)
    return size, ((1 - k) * empirical + k * _SD_OVER_MEAN_ERROR * scores) * (1 + k) ** 0.5
