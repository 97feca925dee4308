"""Regimes: k-means clusters of the segments, and the chances with which a draw visits them.

A window draws its regime by the shares in its part of the data's period, or in a collection by
softmax regression on its attributes. A long run moves between regimes by a Markov chain.
In a pooled collection, every regime averages at least five members.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tsgan_lab.data.clock import MONTHS
from tsgan_lab.methods.windowgan.backbone.segments import (
    DISJOINT_LAG,
    SEGMENTS_PER_REGIME,
    mean_square_change,
)
from tsgan_lab.methods.windowgan.numerics import (
    FittedBuffers,
    affine,
    group_means,
    group_sums,
    observed_mean,
)

MAX_REGIMES = 64
_MAX_CORRELATIONS = 3_000_000  # in all regimes together, so a wide table gets fewer regimes
_MIN_RUN_SHARE_UNIT = 0.2  # or else rare stuck runs would dominate the distances
_SHAPE_BINS = 8  # parts of the shortest season, whose means describe a member's shape
_FREE_SWEEPS, _SPARE_SWEEPS = 15, 5  # of k-means: before small clusters are dropped, and after

BLOCKS_PER_TRANSITION = 6  # a long run takes one step of the chain in this many, on average
_METROPOLIS_STEPS = 16  # that make up one step of the chain
_BANDWIDTHS = torch.logspace(2, -2, 25)  # of its proposals, tried from the widest down
# A month's counts borrow this share of each neighbouring month's, and this many pooled segments.
_NEIGHBOUR_WEIGHT, _MONTH_PRIOR_COUNT = 0.25, 0.5

_LOGIT_RIDGE, _LOGIT_ITERATIONS = 0.01, 100


class Traits(NamedTuple):
    """What segments are clustered by. Each is [segment, column], or NaN where it is unknown."""

    level: Tensor  # the mean
    log_spread: Tensor  # of the mean absolute deviation
    log_move: Tensor  # of the mean absolute first difference
    run_share: Tensor  # of the known cells, those in stuck runs
    identity: Tensor  # [segment, any number]: from `with_identity`, or else none

    @classmethod
    def of(cls, centred: Tensor, regular: Tensor, known: Tensor) -> "Traits":
        """From z − c [segment, row, column]. `regular` marks the known cells outside stuck runs."""
        level = observed_mean(centred, regular, 1)
        pairs = regular[:, 1:] & regular[:, :-1]
        spread = observed_mean((centred - level[:, None]).abs(), regular, 1)
        move = observed_mean(centred.diff(dim=1).abs(), pairs, 1)
        measured = level, (spread + 1e-5).log(), (move + 1e-5).log()
        level, log_spread, log_move = (torch.where(pairs.any(1), x, torch.nan) for x in measured)
        run_share = observed_mean((~regular).float(), known, 1)
        return cls(level, log_spread, log_move, run_share, identity=level[:, :0])

    def with_identity(
        self, centred: Tensor, regular: Tensor, cycle_shares: Tensor, log_sizes: Tensor
    ) -> "Traits":
        """Add what tells members apart: the mean in each part of the shortest season, then log S.

        `cycle_shares` [segment, row] is each row's place in that season, from 0 to below 1.
        """
        parts, bins = [], (cycle_shares * _SHAPE_BINS).long()[..., None]
        for inside in (regular & (bins == part) for part in range(_SHAPE_BINS)):
            parts.append(torch.where(inside.any(1), observed_mean(centred, inside, 1), torch.nan))
        return self._replace(identity=torch.cat([*parts, log_sizes], 1))


class Regimes(FittedBuffers):
    moments: Tensor  # [2, trait]: the traits' mean, and the unit in which distances are taken
    centres: Tensor  # [regime, trait], standardised by `moments`
    by_era: Tensor  # [era, regime]: counts of segments in equal parts of the data's period
    transitions: Tensor  # [month, regime, next regime]
    attribute_logits: Tensor  # [1 + attribute, regime]: the intercept, then the slopes

    def __len__(self) -> int:
        return len(self.centres)

    def fit(
        self,
        traits: Traits,
        members: Tensor,
        months: Tensor,
        attributes: Tensor,
        pool: int,
        rng: torch.Generator,
    ) -> Tensor:
        """Fit to each segment's traits, member, month and attributes, and return its regime.

        `pool` is the fewest members behind a regime; 0 sets no rule.
        """
        self._fit_moments(traits, members)
        segments, columns = traits.level.shape
        size = max(SEGMENTS_PER_REGIME, segments * columns**2 // _MAX_CORRELATIONS)
        count = min(MAX_REGIMES, max(1, segments // size))
        self.centres = _k_means(self._standardised(traits), count, size / 2, rng)
        regimes = self._merge_small(traits, members, pool) if pool > 1 else self.nearest(traits)
        count = len(self)

        one_hot = torch.nn.functional.one_hot(regimes, count).float()
        self.by_era = group_sums(one_hot, torch.arange(segments) * count // segments, count)
        by_month = group_sums(one_hot, months, MONTHS)
        neighbours = by_month.roll(1, 0) + by_month.roll(-1, 0)
        by_month = by_month + _NEIGHBOUR_WEIGHT * neighbours + _MONTH_PRIOR_COUNT * one_hot.mean(0)
        by_month /= by_month.sum(1, keepdim=True)
        levels = traits.level.nan_to_num(0.0)
        if pool:  # members differ by more than their level, and each keeps its size by itself
            levels = self._standardised(traits)[:, :-columns]
        self.transitions = _metropolis_chains(by_month, regimes, levels, members)
        self.attribute_logits = _softmax_regression(attributes, regimes, count)
        return regimes

    def nearest(self, traits: Traits) -> Tensor:
        """[segment]: the regime whose centre is nearest, by the traits that are known."""
        known, points = ~torch.cat(traits, 1).isnan(), self._standardised(traits)
        # ‖point − centre‖², without the point's own norm, which is the same for every centre.
        distances = known.float() @ self.centres.square().T - 2 * points @ self.centres.T
        return distances.argmin(1)

    def weights(self, places: Tensor, attributes: Tensor | None) -> Tensor:
        """[window, regime]: by a collection's attributes, or by `places` in the period (0 to 1)."""
        if attributes is not None:
            return affine(attributes, self.attribute_logits).softmax(-1)
        return self.by_era[(places * len(self)).long().clamp(0, len(self) - 1)]

    def _merge_small(self, traits: Traits, members: Tensor, pool: int) -> Tensor:
        """Drop regimes until each has `pool` members, and return each segment's regime.

        A regime in which member i has n_i segments counts as (Σ n_i)² / Σ n_i² members, so a few
        stray segments of others do not hide the one who fills it.
        """
        points = self._standardised(traits)
        everywhere = torch.ones_like(points, dtype=torch.bool)
        while True:
            regimes, count = self.nearest(traits), len(self)
            self.centres = group_means(points, everywhere, regimes, count)
            pairs, segments = (members * count + regimes).unique(return_counts=True)
            sums, squares = ((pairs % count).bincount(segments**n, count) for n in (1, 2))
            effective = sums**2 / squares.clamp(min=1)
            if count == 1 or effective.min() >= pool:
                return regimes
            self.centres = self.centres[torch.arange(count) != effective.argmin()]

    def _fit_moments(self, traits: Traits, members: Tensor) -> None:
        """A trait's unit is its usual change between neighbours, so lasting traits count most."""
        points = torch.cat(traits, 1)
        mean = points.nanmean(0).nan_to_num()
        points = torch.where(points.isnan(), mean, points)
        change = mean_square_change(points, members, DISJOINT_LAG).sqrt()
        unit = torch.where(change > 0, change, points.std(0, correction=0))
        Traits(*unit.split([trait.shape[1] for trait in traits])).run_share.clamp_(
            min=_MIN_RUN_SHARE_UNIT
        )
        self.moments = torch.stack([mean, unit.clamp(min=1e-4)])

    def _standardised(self, traits: Traits) -> Tensor:
        mean, unit = self.moments
        return ((torch.cat(traits, 1) - mean) / unit).nan_to_num(0.0)


def _k_means(points: Tensor, count: int, min_size: float, rng: torch.Generator) -> Tensor:
    """Up to `count` centres. Small clusters are dropped, so that none reveals a single segment."""
    centres = points[torch.randperm(len(points), generator=rng)[:count]]
    everywhere = torch.ones_like(points, dtype=torch.bool)
    for sweep in range(_FREE_SWEEPS + count + _SPARE_SWEEPS):
        labels = torch.cdist(points, centres).argmin(1)
        sizes = labels.bincount(minlength=len(centres))
        centres = group_means(points, everywhere, labels, len(centres))
        if sweep >= _FREE_SWEEPS:
            if len(centres) == 1 or sizes.min() >= min_size:
                break
            centres = centres[torch.arange(len(centres)) != sizes.argmin()]
    return centres


def _metropolis_chains(shares: Tensor, regimes: Tensor, levels: Tensor, members: Tensor) -> Tensor:
    """[month, regime, next regime]: chains whose stationary laws are `shares` [month, regime].

    A step proposes j with probability shares[j], and accepts it with exp(−d²(i, j) / bandwidth).
    d² is the squared distance between two regimes' levels, as a mean over the columns and in units
    of the data's own change over one transition. The bandwidth
    is the widest for which the chain's expected d² is at most 1.
    """
    count, lag = shares.shape[1], BLOCKS_PER_TRANSITION
    if not (members[lag:] == members[:-lag]).any():  # no member lasts long enough to change
        return torch.eye(count).repeat(MONTHS, 1, 1)
    centres = group_means(levels, torch.ones_like(levels, dtype=torch.bool), regimes, count)
    centres = centres / mean_square_change(levels, members, lag).sqrt().clamp(min=1e-6)
    distances = torch.cdist(centres, centres).square() / levels.shape[1]
    for bandwidth in _BANDWIDTHS:
        chains = shares[:, None] * (-distances / bandwidth).exp()
        chains += torch.diag_embed(1 - chains.sum(2))
        chains = torch.linalg.matrix_power(chains, _METROPOLIS_STEPS)
        if (shares[..., None] * chains * distances).sum() / MONTHS <= 1:
            break
    return chains.clamp(min=0)


def _softmax_regression(attributes: Tensor, regimes: Tensor, count: int) -> Tensor:
    """[1 + attribute, regime]: the intercept, then the slopes."""
    inputs = torch.nn.functional.pad(attributes, (1, 0), value=1.0)
    weights = torch.zeros(inputs.shape[1], count)
    weights[0] = (regimes.bincount(minlength=count) + 1e-3).log()
    if attributes.shape[1] == 0:
        return weights
    optimiser = torch.optim.LBFGS(
        [weights.requires_grad_()], max_iter=_LOGIT_ITERATIONS, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        misfit = torch.nn.functional.cross_entropy(inputs @ weights, regimes)
        total = misfit + _LOGIT_RIDGE * weights[1:].square().sum() / len(regimes)
        total.backward()
        return total

    optimiser.step(loss)
    return weights.detach()
