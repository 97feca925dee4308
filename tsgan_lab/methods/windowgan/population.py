"""What sets the members of a collection apart: their sizes, and when short ones start.

A member's size S is the mean absolute value of its column. The rest of a model learns x / S, in
which a kiosk and a supermarket look alike. A window draws its size, and a history gives its own:

    log S = a + attributes A + μ[k] + σ[k] ⊙ (n R),    for regime k and white noise n

Some columns keep S = 1: those of few values or with a ceiling that members share, whose values
mean the same for everyone, and those of short members, whose history says little of their size.
"""

from dataclasses import replace

import torch
from torch import Tensor

from tsgan_lab.data.pooling import POOL
from tsgan_lab.data.windows import History
from tsgan_lab.methods.windowgan import pooling
from tsgan_lab.methods.windowgan.numerics import (
    FittedBuffers,
    affine,
    group_means,
    matrix_power,
    observed_mean,
    ridge_with_intercept,
)
from tsgan_lab.methods.windowgan.table import Table, season_count, shortest_season
from tsgan_lab.methods.windowgan.transform.lattice import FEW_VALUES
from tsgan_lab.methods.windowgan.transform.order import Order
from tsgan_lab.randomness import normal

# log S is rounded to about this share of the member's spread, so that no stored x / S tells a mean.
_SIZE_STEP = 0.1
_CEILING_SHARE = 0.005  # of a column's cells are at its maximum, if that is a ceiling
_POOLED_PHASES = 24  # the most parts of the shortest season that are pooled one by one
_ATTRIBUTE_RIDGE = 0.01
_USUAL_PRIOR_COUNT = 20.0  # rows; shrinks each seasonal factor to 1
_UNUSUAL_LOG_ODDS = -6.0  # that a member's size is nothing like the others', before its history
_MIN_RATIO = 1e-6  # to the expected size, of a member that has stopped


class Population(FittedBuffers):
    scaled: Tensor  # [column]: False where S = 1
    leaders: Tensor  # [column]: the column whose size it takes, so that ordered columns stay so
    limits: Tensor  # [2, column]: of log S, in a window
    slopes: Tensor  # [1 + attribute, column]: a, then A
    variance: Tensor  # [column]: τ², of log S given the attributes
    by_regime: Tensor  # [2, regime, column]: μ and σ
    root: Tensor  # R [column, column]
    usual: Tensor  # [season + 1, position, column]: factors whose product is the mean of |x| / S
    noise: Tensor  # [j, column]: v, the variance of the mean of 2^j rows of |x| / S over its usual
    start_rows: Tensor  # the middle one of every five short members' first rows; else empty

    def fit(self, table: Table, by_age: bool, horizon: int) -> Table:
        """Fit all but `fit_regimes`. Returns the table to learn from: pooled, and with sizes."""
        is_pooled = table.member_count >= pooling.MIN_MEMBERS
        self.scaled = _has_a_size(table) & (not by_age)
        self.leaders = torch.arange(len(self.scaled))
        if is_pooled:
            lone = pooling.is_lone(self._with_sizes(table), _phases(table, by_age, horizon))
            table = table.of_members(~lone)
        order = Order()
        order.fit(table.values, table.observed)
        self.leaders = order.groups(len(self.scaled))
        self.scaled = self.scaled[self.leaders]
        table = self._with_sizes(table)
        if is_pooled:
            table = pooling.pooled_values(table, _phases(table, by_age, horizon))
            table = pooling.pooled_inputs(table)
            order.enforce(table.values)
        self._fit_sizes(table, is_pooled)
        self._fit_noise(table, horizon)
        starts = table.times[table.ages == 0].sort().values
        self.start_rows = starts[min(POOL, len(starts)) // 2 :: POOL] if by_age else starts[:0]
        return replace(table, pool=POOL if is_pooled else 1)

    def fit_regimes(self, sizes: Tensor, attributes: Tensor, regimes: Tensor, count: int) -> None:
        """Fit μ, σ and R to each segment's sizes [segment, column], attributes and regime."""
        errors = self.log_sizes(sizes) - self._expected(attributes)
        everywhere = torch.ones_like(errors, dtype=torch.bool)
        means = group_means(errors, everywhere, regimes, count)
        errors = errors - means[regimes]
        sds = group_means(errors.square(), everywhere, regimes, count).sqrt()
        self.by_regime = torch.stack([means, sds])
        unit = errors / errors.norm(dim=0).clamp(min=1e-12)
        self.root = matrix_power(unit.T @ unit, 0.5)

    def log_sizes(self, sizes: Tensor) -> Tensor:
        """log S […, column], within the limits."""
        return sizes.log().clamp(*self.limits)

    def draw(self, attributes: Tensor, regimes: Tensor, rng: torch.Generator) -> Tensor:
        """S [window, column] of new members."""
        means, sds = self.by_regime[:, regimes]
        errors = means + sds * (normal(means.shape, means, rng) @ self.root)
        return self._shared((self._expected(attributes) + errors).clamp(*self.limits))

    def sizes_of(self, history: History, attributes: Tensor) -> Tensor:
        """S [batch, column] of the members with these histories; `attributes` is by feature row.

        ρ is the history's mean |x| over what its attributes and its times lead one to expect, and
        S is the expected size times ρ^w. The weight is τ² / (τ² + v), as for a random effect, so
        a few noisy rows move little. It goes to 1 where the Poisson deviance of ρ says that the
        member is not like the others at all.
        """
        assert history.clock is not None
        steps = torch.arange(-history.mask.shape[1], 0, device=history.origins.device)
        clock = history.clock[(history.origins[:, None] + steps).clamp(min=0)]
        expected, rows = self._expected(attributes[history.origins]), history.mask.sum(1)
        seen = observed_mean(history.values.abs(), history.mask, 1)
        usual = observed_mean(self._usual(clock), history.mask, 1) * expected.exp()
        ratio = torch.where(usual > 0, seen / usual, 1.0)
        doublings = rows.clamp(min=1).float().log2().long().clamp(max=len(self.noise) - 1)
        noise = self.noise.gather(0, doublings)
        total = self.variance + noise
        half_deviance = (ratio * ratio.clamp(min=1e-30).log() - ratio + 1) / total
        weight = 1 - noise / total * torch.sigmoid(-_UNUSUAL_LOG_ODDS - half_deviance)
        # A history of zeros takes for ρ the Poisson chance of that, so it has stopped only if such
        # histories are rare.
        ratio = torch.where(ratio > 0, ratio, (-1 / noise).exp().clamp(min=_MIN_RATIO))
        return self._shared(expected + weight * ratio.log())

    def start_chances(self, rows: int) -> Tensor:
        """[row]: weights for a window's start. Short members start when real ones do."""
        if not len(self.start_rows):
            return torch.ones(rows)
        return self.start_rows.cpu().bincount(minlength=rows)[:rows].float()

    def _with_sizes(self, table: Table) -> Table:
        cells, groups = table.values.abs().double(), (table.members, table.member_count)
        sizes = group_means(cells, table.observed, *groups)
        spreads = group_means((cells / sizes[table.members] - 1).abs(), table.observed, *groups)
        steps = (_SIZE_STEP * spreads).clamp(min=1e-6).log2().floor().exp2()
        logs = ((sizes.log() / steps).round() * steps).where(sizes > 0, torch.nan).float()
        logs = logs.where(sizes > 0, logs.nanmedian(0).values).nan_to_num(0.0)
        return replace(table, sizes=self._shared(logs)[table.members])

    def _fit_sizes(self, table: Table, is_pooled: bool) -> None:
        logs, attributes = table.sizes[table.ages == 0].log(), table.attributes[table.ages == 0]
        if is_pooled:
            logs = pooling.clipped(logs, torch.arange(len(logs)))
        self.limits = torch.stack([logs.amin(0), logs.amax(0)])
        self.slopes = ridge_with_intercept(attributes, logs, _ATTRIBUTE_RIDGE)
        self.variance = (logs - self._expected(attributes)).square().mean(0)

    def _fit_noise(self, table: Table, horizon: int) -> None:
        """Fit the seasonal factors in turn, and the variance of what they leave."""
        ratios, observed, positions = table.relative_values.abs(), table.observed, table.clock.T
        self.usual = torch.ones(len(positions), int(positions.max()) + 1, len(self.scaled))
        for factors, position in zip(self.usual, positions, strict=True):
            factors[:] = group_means(
                ratios, observed, position, len(factors), _USUAL_PRIOR_COUNT, 1
            )
            ratios = ratios / factors[position]
        errors, noise = torch.where(observed, ratios - 1, 0.0), []
        for _ in range(horizon.bit_length() + 1):  # up to a history of about two windows
            noise.append(observed_mean(errors.square(), observed, 0))
            pairs = 2 * (len(errors) // 2)
            errors = (errors[0:pairs:2] + errors[1:pairs:2]) / 2
            observed = observed[0:pairs:2] & observed[1:pairs:2]
        self.noise = torch.stack(noise).clamp(min=1e-12)

    def _usual(self, clock: Tensor) -> Tensor:
        """The mean of |x| / S […, column] at the times of `clock`."""
        seasons = torch.arange(len(self.usual), device=clock.device)
        return self.usual[seasons, clock.clamp(max=self.usual.shape[1] - 1)].prod(-2)

    def _expected(self, attributes: Tensor) -> Tensor:
        return affine(attributes, self.slopes)

    def _shared(self, log_sizes: Tensor) -> Tensor:
        """S [member, column], from each column's own log S."""
        return torch.where(self.scaled, log_sizes[:, self.leaders].exp(), 1.0)


def _has_a_size(table: Table) -> Tensor:
    """[column]: False if it takes few values, or if most members have many at one ceiling."""
    found = []
    for values, observed in zip(table.values.T, table.observed.T, strict=True):
        values, members = values[observed], table.members[observed]
        at_top = members[values == values.max()]
        is_shared = 2 * len(at_top.unique()) > table.member_count
        has_ceiling = is_shared and len(at_top) > _CEILING_SHARE * len(values)
        found.append(len(values.unique()) > FEW_VALUES and not has_ceiling)
    return torch.tensor(found)


def _phases(table: Table, by_age: bool, horizon: int) -> Tensor:
    """[row]: the groups of rows within which members are compared."""
    if by_age:
        return table.ages.clamp(max=2 * horizon)
    positions = shortest_season(table.clock) * min(1, season_count(table.clock))
    length = int(positions.max()) + 1
    return positions * min(length, _POOLED_PHASES) // length
