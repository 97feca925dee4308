"""Between values and normal scores z = Φ⁻¹(F(x)), where F is the distribution of a sample."""

import torch
from torch import Tensor

_TAIL_SHARE = 0.1  # beyond the sample, a tail goes on with the slope of its outermost tenth


def normal_scores(values: Tensor) -> Tensor:
    """Φ⁻¹((rank + ½) / count) along the last axis. Ties share their mean rank, and NaN stays."""
    observed = ~values.isnan()
    values = values.where(observed, torch.inf).contiguous()
    ranks = _mean_ranks(values.sort(-1).values, values)
    return normal_quantile(ranks / observed.sum(-1, keepdim=True)).where(observed, torch.nan)


def normal_level(scores: Tensor) -> Tensor:
    """Φ."""
    return (1 + (scores / 2**0.5).erf()) / 2


def normal_quantile(levels: Tensor) -> Tensor:
    """Φ⁻¹, by way of `erfinv`, since Apple's GPU has no `ndtri`."""
    return 2**0.5 * (2 * levels - 1).erfinv()


class EmpiricalMarginals:
    """The distribution of each cell of an ensemble [..., path], linear between its values."""

    def __init__(self, ensemble: Tensor) -> None:
        paths = ensemble.shape[-1]
        self.ordered = ordered = ensemble.sort(-1).values
        self.grid = normal_quantile((torch.arange(paths).to(ordered) + 0.5) / paths)
        inner = max(1, int(_TAIL_SHARE * paths))
        width = self.grid[inner] - self.grid[0]
        self.low_slope = (ordered[..., inner, None] - ordered[..., :1]) / width
        self.high_slope = (ordered[..., -1:] - ordered[..., -1 - inner, None]) / width

    def scores(self, values: Tensor) -> Tensor:
        """Of `values` [..., any number]. A cell in which all paths agree gives 0."""
        ordered, paths = self.ordered, len(self.grid)
        inside = values.clamp(ordered[..., :1], ordered[..., -1:]).contiguous()
        ranks = _mean_ranks(ordered, inside).clamp(0.5, paths - 0.5)
        slope = self.high_slope.where(values > inside, self.low_slope)
        excess = ((values - inside) / slope).where(slope > 0, 0)
        return normal_quantile(ranks / paths).to(values) + excess

    def values(self, scores: Tensor) -> Tensor:
        """The inverse of `scores`."""
        inside = scores.clamp(self.grid[0], self.grid[-1])
        position = normal_level(inside) * len(self.grid) - 0.5
        below = position.long().clamp(0, len(self.grid) - 2)
        low, high = self.ordered.gather(-1, below), self.ordered.gather(-1, below + 1)
        slope = self.high_slope.where(scores > inside, self.low_slope)
        return low.lerp(high, position - below) + slope * (scores - inside)


def _mean_ranks(ordered: Tensor, values: Tensor) -> Tensor:
    """From ½ for the least of `ordered`."""
    return (
        torch.searchsorted(ordered, values) + torch.searchsorted(ordered, values, right=True)
    ) / 2
