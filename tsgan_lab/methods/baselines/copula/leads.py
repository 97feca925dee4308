"""L: how the leads of one column move together."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsgan_lab.methods.baselines.copula.residuals import PRIOR_COUNT, positive_definite


def lead_cholesky(scores: Tensor, independent_paths: float) -> Tensor:
    """L [lead, lead] from normal scores [origin, lead], with NaN for gaps.

    A few paths show only how each lead follows the last. So the measured correlation is shrunk
    towards that of a Markov chain, R[s, t] = Π ρ(u, u + 1) over s ≤ u < t.
    """
    observed, span = ~scores.isnan(), scores.shape[1]
    if observed.sum() < 2:
        return torch.eye(span)
    scores = scores.nan_to_num()
    covariance = scores.T @ scores / (observed.T.float() @ observed.float()).clamp(min=1)
    sd = covariance.diagonal().clamp(min=1e-6).sqrt()
    measured = covariance / sd / sd[:, None]
    log_decay = pad(measured.diagonal(1).clamp(1e-4, 1 - 1e-6).log().cumsum(0), (1, 0))
    markov = (-(log_decay[:, None] - log_decay).abs()).exp()
    paths = min(len(scores), independent_paths)
    weight = paths / (paths + span / 4 + PRIOR_COUNT)  # a larger matrix needs more paths
    return torch.linalg.cholesky(positive_definite(markov.lerp(measured, weight))).float()
