"""Plausible scores for cells that are missing, or tied and so known only to lie in a range."""

import torch
from torch import Tensor

from tsgan_lab.inference.normal_scores import normal_quantile
from tsgan_lab.methods.windowgan.numerics import group_means, interpolate, most_correlated, ridge
from tsgan_lab.methods.windowgan.transform.normal_scores import ScoreRange

_SWEEPS = 10
_PARTNERS = 4  # the most correlated other columns, on which each is regressed
_MEAN_PRIOR_COUNT = 2.0  # shrinks each phase's mean to zero
_RIDGE = 1e-5


def impute(ranges: ScoreRange, known: Tensor, phases: Tensor, rng: torch.Generator) -> Tensor:
    """Scores [row, column], in which each missing or tied cell is drawn by Gibbs sampling.

    A cell is regressed on the rows before and after it, in its own and its partners' columns, and
    on its partners in the same row. It is drawn from that normal, truncated to its range. Breaking
    ties at random instead would make a long run at zero look like noise.
    """
    scores = ranges.median()
    uncertain = ranges.is_tied() | ~known
    if not uncertain.any():
        return scores
    means = group_means(scores, known, phases, int(phases.max()) + 1, _MEAN_PRIOR_COUNT)[phases]
    low = torch.where(known, ranges.low - means, -torch.inf)
    high = torch.where(known, ranges.high - means, torch.inf)
    centred = interpolate(scores - means, known)
    partners = most_correlated(centred, _PARTNERS)
    # Even rows have only odd neighbours, so each half can be drawn at once.
    even = torch.arange(len(centred)) % 2 == 0

    def neighbours(column: int) -> Tensor:
        near = centred[:, [column, *partners[column].tolist()]]
        return torch.cat([near.roll(1, 0), near.roll(-1, 0), near[:, 1:]], 1)

    for _ in range(_SWEEPS):
        for column in (uncertain.any(0) & known.any(0)).nonzero()[:, 0].tolist():
            inputs, targets = (
                neighbours(column)[known[:, column]],
                centred[known[:, column], column],
            )
            weights = ridge(inputs, targets[:, None], _RIDGE)[:, 0]
            sd = (targets - inputs @ weights).square().mean().sqrt() + 1e-6
            for half in (even, ~even):
                rows = uncertain[:, column] & half
                mean = neighbours(column)[rows] @ weights
                lowest, highest = ((end[rows, column] - mean) / sd for end in (low, high))
                centred[rows, column] = mean + sd * _truncated_normal(lowest, highest, rng)
    return torch.where(uncertain, centred + means, scores)


def _truncated_normal(low: Tensor, high: Tensor, rng: torch.Generator) -> Tensor:
    start, end = torch.special.ndtr(low.double()), torch.special.ndtr(high.double())
    level = start.lerp(end, torch.rand(len(low), generator=rng).double())
    return normal_quantile(level.clamp(1e-12, 1 - 1e-12)).float().clamp(low, high)
