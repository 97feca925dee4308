"""Plausible scores for cells that are missing, or known only to lie in a range."""

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.fitting import group_means, likeness, ridge
from tsgan_lab.methods.windowgan.quantiles import middle_score

_SWEEPS, _PARTNERS = 10, 4


def fill(low: Tensor, high: Tensor, known: Tensor, places: Tensor, rng: torch.Generator) -> Tensor:
    """Gibbs sweeps, in which each open cell is redrawn given its neighbours in time and column.

    Spreading ties at random would make a long spell at zero look like noise.
    """
    scores = torch.where(low < high, middle_score(low, high), low)
    is_open = (low < high) | ~known
    if not is_open.any():
        return scores
    means = group_means(scores, known, places, int(places.max()) + 1, 2.0)[places]
    low = torch.where(known, low - means, -torch.inf)
    high = torch.where(known, high - means, torch.inf)
    rest = _bridged(scores - means, known)
    partners = likeness(rest).topk(min(_PARTNERS, rest.shape[1] - 1)).indices
    even = torch.arange(len(rest)) % 2 == 0
    for _ in range(_SWEEPS):
        for column in (is_open.any(0) & known.any(0)).nonzero()[:, 0].tolist():
            weights, sd = None, torch.ones(())
            for half in (even, ~even):
                near = rest[:, [column, *partners[column].tolist()]]
                inputs = torch.cat([near.roll(1, 0), near.roll(-1, 0), near[:, 1:]], 1)
                if weights is None:
                    rows = known[:, column]
                    weights = ridge(inputs[rows], rest[rows, column, None], 1e-5)[:, 0]
                    sd = (rest[rows, column] - inputs[rows] @ weights).square().mean().sqrt() + 1e-6
                rows = is_open[:, column] & half
                centre = inputs[rows] @ weights
                least, most = ((end[rows, column] - centre) / sd for end in (low, high))
                rest[rows, column] = centre + sd * _normal_between(least, most, rng)
    return torch.where(is_open, rest + means, scores)


def _bridged(values: Tensor, known: Tensor) -> Tensor:
    """Straight lines across the gaps."""
    rows = torch.arange(len(values))[:, None]
    before = torch.where(known, rows, 0).cummax(0).values
    after = torch.where(known, rows, len(values) - 1).flip(0).cummin(0).values.flip(0)
    values = values * known
    share = (rows - before) / (after - before).clamp(min=1)
    return values.gather(0, before).lerp(values.gather(0, after), share)


def _normal_between(low: Tensor, high: Tensor, rng: torch.Generator) -> Tensor:
    start, end = torch.special.ndtr(low.double()), torch.special.ndtr(high.double())
    share = start.lerp(end, torch.rand(len(low), generator=rng).double())
    return torch.special.ndtri(share.clamp(1e-12, 1 - 1e-12)).float().clamp(low, high)
