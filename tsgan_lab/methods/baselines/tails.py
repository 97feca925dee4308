"""Bound the tails of a forecast by what the data supports.

Values pass unchanged between two knees: the record's extremes, or the forecast's own 80 % band,
widened, where that reaches further. An excess e over a knee becomes m · tanh(e / m). So a new
record of ordinary size is hardly touched, and no value passes a knee by more than the margin m. A
trend, a covariate's effect or a history of another size moves the band, and the knees with it.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from tsgan_lab.methods.baselines.marginals import QuantileFunction

BAND_SCORE = 1.2816  # the normal score of an 80 % band's edge


class Record(NamedTuple):
    """The extremes of some rows, and how far a new one may lie beyond. Each is [series, 1]."""

    low: Tensor
    high: Tensor
    low_margin: Tensor
    high_margin: Tensor

    @classmethod
    def of(cls, values: Tensor) -> "Record":
        """From [series, row], with NaN for gaps. Without any value, low is +∞ and high is −∞.

        A margin is the distance from the extreme to the √n-th most extreme of the n values. It is
        wide for a heavy tail, and nothing at a limit that the series often reaches.
        """
        rank = (~values.isnan()).sum(1, keepdim=True).sqrt().long()
        sides = []
        for sign in (-1, 1):
            top = largest(sign * values, math.isqrt(values.shape[1]) + 1)
            margin = top[:, :1] - top.gather(1, rank.clamp(max=top.shape[1] - 1))
            sides.append((sign * top[:, :1], margin.nan_to_num(0, 0)))
        (low, low_margin), (high, high_margin) = sides
        return cls(low, high, low_margin, high_margin)

    def including(self, low: Tensor, high: Tensor) -> "Record":
        return self._replace(low=self.low.minimum(low), high=self.high.maximum(high))

    def around(self, low: Tensor, high: Tensor) -> "Record":
        """The knees and margins [series, step] for a forecast whose 80 % band is `low` to `high`.

        The band is widened by its own width on either side, to ±3.8 sds of a Gaussian, but by no
        more than the record's range. A series that has never moved stays where it is, so that its
        noise cannot reach the columns that read it.
        """
        still = self.low == self.high
        low, high = self.low.where(still, low), self.high.where(still, high)
        width = (high - low).minimum((self.high - self.low).abs())
        margins = self.low_margin.maximum(width / 2), self.high_margin.maximum(width / 2)
        return Record(*self.including(low - width, high + width)[:2], *margins)

    def bound(self, values: Tensor) -> Tensor:
        """Values [draw, series, step], in the same order and within the margins."""
        inside = values.clamp(self.low, self.high)
        excess = values - inside
        margin = self.high_margin.where(excess > 0, self.low_margin).clamp(min=1e-30)
        return inside.addcmul(margin, (excess / margin).tanh())


class FirstPass:
    """Draws a forecast's first pass within the `record` of each instance, chunk by chunk."""

    def __init__(self, record: Record) -> None:
        self.record = record
        # What a long run starts from, for each chunk.
        self.bands: list[Tensor] = []  # the 80 % band, [2, instance, step]
        self.floors: list[Tensor] = []  # [instance, 1]

    def draw(self, quantiles: QuantileFunction, scores: Tensor, chunk: slice) -> Tensor:
        """Values [draw, instance, step] for the instances in `chunk`, at these normal scores."""
        band = quantiles.at_scores(-BAND_SCORE, BAND_SCORE)
        bounds = Record(*(each[chunk] for each in self.record)).around(*band)
        self.bands.append(bounds.bound(band))
        no_floor = torch.full_like(band[0, :, :1], -torch.inf)
        self.floors.append(no_floor if quantiles.floor is None else quantiles.floor)
        return bounds.bound(quantiles(scores))


def largest(values: Tensor, count: int) -> Tensor:
    """Up to `count` values of each row, largest first. A gap counts as −∞."""
    return values.nan_to_num(-torch.inf).topk(min(count, values.shape[1])).values
