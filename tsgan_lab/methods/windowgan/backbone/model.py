"""The backbone: everything that WindowGAN fits in closed form, in the order in which it is fitted.

    T(x_t) = z_t = e_t + c_t + m[k, p] + r_t

The score z_t is the effect of any known covariates, plus the calendar mean, plus the mean of regime
k at phase p, plus a residual. An autoregression whitens the residuals to shocks.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from tsgan_lab.methods.windowgan.backbone.autoregression import (
    Autoregression,
    moving_averages,
    robust_sd,
)
from tsgan_lab.methods.windowgan.backbone.calendar import CalendarMean
from tsgan_lab.methods.windowgan.backbone.regimes import Regimes, Traits
from tsgan_lab.methods.windowgan.backbone.segments import (
    DISJOINT_LAG,
    Segments,
    cut_segments,
    mean_square_change,
)
from tsgan_lab.methods.windowgan.backbone.shock_marginals import ShockMarginals
from tsgan_lab.methods.windowgan.backbone.stuck_runs import STUCK, StuckRuns, find_stuck_runs
from tsgan_lab.methods.windowgan.covariates import CalendarEffects
from tsgan_lab.methods.windowgan.numerics import (
    FittedBuffers,
    group_means,
    matrix_power,
    observed_mean,
)
from tsgan_lab.methods.windowgan.population import Population
from tsgan_lab.methods.windowgan.table import (
    Table,
    age_clock,
    month_of,
    season_count,
    shortest_season,
)
from tsgan_lab.methods.windowgan.texture import Texture
from tsgan_lab.methods.windowgan.texture.lines import bridges
from tsgan_lab.methods.windowgan.texture.smoothing import Smoothing
from tsgan_lab.methods.windowgan.transform.imputation import impute
from tsgan_lab.methods.windowgan.transform.normal_scores import ScoreRange
from tsgan_lab.methods.windowgan.transform.values import ValueTransform
from tsgan_lab.randomness import normal, stream

MAX_PHASES = 96  # a day of quarter hours; neighbouring positions of a longer season share a phase
_MIN_ROWS_PER_PHASE = 20
_MIN_ACTIVE_SHARE = 0.02  # of a phase's scores must be informative
_SD_PER_MEAN_MOVE = 1.25  # about √(π / 2), a normal's sd over its mean absolute value
_PROFILE_PRIOR_COUNT = 4.0  # shrinks a regime's mean at each phase to its overall mean
_LEVEL_PRIOR_COUNT = 3  # segments; shrinks a regime's covariance of levels to the pooled one
_MAX_LEVEL = 4  # sds, at which a segment's level is clipped for that covariance
_MIN_LEVEL_CORRELATION = 0.1  # between disjoint segments, so that its root is positive


class RegimeStatistics(NamedTuple):
    """What the networks are told of a regime and a phase. Each is […, column]."""

    residual_sd: Tensor
    mean_score: Tensor  # m[k, p] + the average of e_t + c_t at that phase
    log_scale: Tensor  # log σ[k, p], less its average over all regimes and phases


class Backbone(FittedBuffers):
    by_age: Tensor  # True if the members are so short that a row's age replaces the seasons
    cycle: Tensor  # [2]: the length of the shortest season, and `phase_count`
    regime_means: Tensor  # [regime, phase, column]: m
    residual_sd: Tensor  # [regime, phase, column]
    level_root: Tensor  # [regime, column, column]: the root of the covariance of segments' mean r
    level_persistence: Tensor  # [column]: the share of a level that is left one step later
    active: Tensor  # [phase, column]: False where the value never varies, as solar power at night
    packed_statistics: Tensor  # [regime, phase, 3 × column]: read it through `statistics`
    move_sd: Tensor  # [column]: the sd of z_t − z_(t−1)
    start_counts: Tensor  # [position]: members that begin there, if there is no `Population`

    def __init__(
        self,
        effects: CalendarEffects | None,
        population: Population | None,
        texture: Texture | None,
    ) -> None:
        super().__init__()
        self.effects, self.population, self.texture = effects, population, texture
        self.transform = ValueTransform()
        self.calendar_mean = CalendarMean()
        self.regimes = Regimes()
        self.autoregression = Autoregression()
        self.stuck_runs = StuckRuns()
        self.shock_marginals = ShockMarginals()

    @property
    def phase_count(self) -> int:
        return len(self.active)

    def fit(self, table: Table, block: int, by_age: bool) -> Segments:
        """Fit every part, and return the networks' training data. `block` is in rows."""
        rng = stream(0)
        self.by_age = torch.tensor(by_age)
        if self.population is None:
            self.start_counts = shortest_season(table.clock)[table.ages == 0].bincount().float()
        clock = age_clock(table.clock, table.ages, 2 * block) if by_age else table.clock
        self._fit_cycle(clock)
        phases = self.phases(clock)

        # The scores z − e [row, column]. `known` marks real cells, `regular` those outside runs.
        ranges, known, runs = self._fit_scores(table, clock, phases)
        if self.effects is None:
            effects, scores = torch.zeros(()), impute(ranges, known, phases, rng)
        else:
            effects, scores = self.effects.separate(table, ranges, known, phases, rng)
        # The row after a stuck run makes up for all of it, which is no ordinary move.
        regular = known & ~runs.any(1) & ~runs[:, STUCK].roll(1, 0)
        if self.texture is not None:
            on_line = self.texture.lines.fit(table, shortest_season(clock))
            scores, smoothing = scores + bridges(scores, on_line, rng), self.texture.smoothing
            smoothing.fit(scores, regular & ~self.transform.ranked, table.ages, phases)
            scores, exact = smoothing.sharpen(scores, regular, table.ages, by_age)
            regular = regular & exact
        pairs = regular[1:] & regular[:-1] & table.has_previous[1:, None]
        mean_move = observed_mean((scores + effects).diff(dim=0).abs(), pairs, 0)
        self.move_sd = (_SD_PER_MEAN_MOVE * mean_move).clamp(min=1e-4)

        # The calendar mean c.
        table_rows, body = cut_segments(table, block, by_age, rng), slice(block, None)
        self.calendar_mean.fit(scores, regular, clock, table, table_rows[:, body], by_age)
        mean = self.calendar_mean(clock, table.calendar, torch.arange(len(clock)), table.attributes)
        mean_by_phase = group_means(
            mean + effects, torch.ones_like(known), phases, self.phase_count
        )

        # From here on, tensors are [segment, row, …].
        rows, inside = table_rows.clamp(min=0), (table_rows >= 0)[..., None]
        centred, phases, runs = (scores - mean)[rows], phases[rows], runs[rows] & inside[..., None]
        known, regular = known[rows] & inside, regular[rows] & inside

        # The regimes k, and their means m.
        starts = rows[:, block]
        members, months = table.members[starts], month_of(clock[starts])
        sizes, attributes = table.sizes[starts], table.attributes[starts]
        traits = self.traits(
            centred[:, body], regular[:, body], known[:, body], phases[:, body], sizes
        )
        regimes = self.regimes.fit(traits, members, months, attributes, table.pool, rng)
        if self.population is not None:
            self.population.fit_regimes(sizes, attributes, regimes, len(self.regimes))
        self._fit_level_persistence(traits.level.nan_to_num(0.0), members, block)
        self.stuck_runs.fit(runs[:, body], inside[:, body, 0], regimes, len(self.regimes))
        self._fit_regime_means(centred[:, body], regular[:, body], regimes, phases[:, body])

        # The residuals r, and the autoregression that whitens them.
        residuals = centred - self.regime_means[regimes[:, None], phases]
        residuals = residuals * inside * ~self.transform.fixed
        self._fit_residual_spread(residuals[:, body], regular[:, body], regimes, phases[:, body])
        # A member's first row has no past to regress on, unless its age is modelled.
        regular[:, body] &= inside[:, block - 1 : -1] | by_age
        states = moving_averages(residuals, torch.zeros_like(residuals[:, 0]))[:, :-1]
        self.autoregression.fit(
            residuals=residuals[:, body],
            states=states[:, body],
            observed=regular[:, body],
            regimes=regimes,
            phases=phases[:, body],
            counts=(len(self.regimes), self.phase_count),
            cyclic=not by_age,
        )

        # The shocks ε, and their marginals Q.
        shocks = self.autoregression.whiten(residuals, states, regimes, phases)
        self.shock_marginals.fit(
            shocks[:, body], regular[:, body], phases[:, body], self.phase_count
        )
        log_scale = self.autoregression.scale.log()
        statistics = RegimeStatistics(
            self.residual_sd, self.regime_means + mean_by_phase, log_scale - log_scale.mean((0, 1))
        )
        self.packed_statistics = torch.cat(statistics, 2)
        observed = regular & self.active[phases]
        segments = Segments(
            residuals, shocks * regular, states, observed, phases, table_rows, regimes
        )
        if self.texture is not None:
            self._fit_hysteresis(self.texture, table, clock, mean + effects, segments)
        return segments

    @property
    def smoothing(self) -> Smoothing | None:
        """The filter of smooth columns, if there are any."""
        if self.texture is None or not self.texture.smoothing.is_used:
            return None
        return self.texture.smoothing

    def traits(
        self, centred: Tensor, regular: Tensor, known: Tensor, phases: Tensor, sizes: Tensor
    ) -> Traits:
        """As `Traits.of`, at phases [segment, row], for members of sizes [segment, column]."""
        traits = Traits.of(centred, regular, known)
        if self.population is None:
            return traits
        log_sizes = self.population.log_sizes(sizes)
        return traits.with_identity(centred, regular, phases / self.phase_count, log_sizes)

    def values(
        self, scores: Tensor, clock: Tensor, regimes: Tensor, sizes: Tensor, rng: torch.Generator
    ) -> Tensor:
        """Scores [path, step, column] in the data's units, with stuck runs drawn into them."""
        values_of = partial(self.transform.values, clock=clock, sizes=sizes[:, None])
        if self.texture is None:
            values = values_of(scores)
        else:
            values = self.texture.hysteresis(scores, values_of)
            if len(self.texture.lines.columns):
                self.texture.lines.impose(values, shortest_season(clock), rng)
                self.transform.lattice.snap(values)
        self.stuck_runs.impose(values, regimes, rng)
        self.transform.order.enforce(values)
        return values

    def statistics(self, regimes: Tensor, phases: Tensor) -> RegimeStatistics:
        """[batch, path, step, column] each, for regimes [batch, path] and phases [batch, step]."""
        packed = self.packed_statistics[regimes[..., None], phases[:, None]]
        return RegimeStatistics(*packed.chunk(len(RegimeStatistics._fields), -1))

    def own_clock(self, clock: Tensor, ages: Tensor) -> Tensor:
        """The clock that the other methods expect: the data's, or else that of the ages."""
        if not self.by_age:
            return clock
        season_length, _ = self.cycle.tolist()
        return age_clock(clock, ages, season_length - 1)

    def phases(self, clock: Tensor) -> Tensor:
        season_length, phase_count = self.cycle.tolist()
        return shortest_season(clock).clamp(max=season_length - 1) * phase_count // season_length

    def phases_around(self, phase: int, before: int, after: int) -> Tensor:
        """[before + after]: the phases of the rows before the first of `phase`, and from it on."""
        season_length, phase_count = self.cycle.tolist()
        first = -(-phase * season_length // phase_count)
        positions = first + torch.arange(-before, after, device=self.cycle.device)
        positions = positions.clamp(min=0) if self.by_age else positions % season_length
        return self.phases(positions[:, None])

    def start_chances(self, clock: Tensor) -> Tensor:
        """[row]: weights for a window's start. Short members start when the real ones do."""
        if self.population is not None:
            return self.population.start_chances(len(clock))
        if not self.by_age or not season_count(clock):
            return torch.ones(len(clock))
        counts = torch.nn.functional.pad(self.start_counts.cpu(), (0, 1))
        return counts[shortest_season(clock).clamp(max=len(counts) - 1)]

    def _fit_cycle(self, clock: Tensor) -> None:
        length = int(shortest_season(clock).max()) + 1 if season_count(clock) else 1
        if self.by_age:
            phase_count = length = length + 1  # the extra phase holds all later ages
        else:
            phase_count = max(1, min(length, MAX_PHASES, len(clock) // _MIN_ROWS_PER_PHASE))
        self.cycle = torch.tensor([length, phase_count])

    def _fit_scores(
        self, table: Table, clock: Tensor, phases: Tensor
    ) -> tuple[ScoreRange, Tensor, Tensor]:
        """Fit T. Returns the scores, which are known, and `find_stuck_runs`."""
        transform, (_, phase_count) = self.transform, self.cycle.tolist()
        transform.fit(table, clock)
        ranges, known = transform.scores(table.relative_values, table.observed, clock)
        informative = ranges.is_informative().float()
        shares = group_means(informative, known, phases, phase_count, prior_count=1e-3, prior=1.0)
        self.active = shares > _MIN_ACTIVE_SHARE
        runs = find_stuck_runs(
            table, transform.lattice.ticks, ranges.is_at_bound() | transform.fixed
        )
        return ranges, known, runs

    def _fit_hysteresis(
        self, texture: Texture, table: Table, clock: Tensor, mean: Tensor, segments: Segments
    ) -> None:
        """Fit it to scores that the backbone draws for the segments' bodies. `mean` is e + c."""
        is_state, block = self.transform.lattice.has_few_values, segments.block
        texture.hysteresis.margins = torch.zeros(len(is_state))
        if not is_state.any():
            return
        rows, phases = segments.table_rows[:, block:].clamp(min=0), segments.phases[:, block:]
        regimes, rng = segments.regimes[:, None], stream(0)
        noise = normal(segments.shocks[:, None, block:].shape, mean, rng)
        residuals, _ = self.autoregression.colour(
            self.shock_marginals(noise, phases), segments.states[:, None, block], regimes, phases
        )
        texture.hysteresis.fit(
            real=table.values[rows],
            observed=segments.observed[:, block:] & is_state,
            drawn=mean[rows] + self.regime_means[regimes, phases] + residuals[:, 0],
            values_of=partial(self.transform.values, clock=clock[rows], sizes=table.sizes[rows]),
        )

    def _fit_regime_means(
        self, centred: Tensor, observed: Tensor, regimes: Tensor, phases: Tensor
    ) -> None:
        """m[k, p] = the regime's mean + its shrunk departure from that at each phase."""
        regimes, count = regimes[:, None].expand_as(phases), len(self.regimes)
        levels = group_means(centred, observed, regimes, count)
        groups, group_count = regimes * self.phase_count + phases, count * self.phase_count
        profiles = group_means(
            centred - levels[regimes], observed, groups, group_count, _PROFILE_PRIOR_COUNT
        )
        self.regime_means = levels[:, None] + profiles.view(count, self.phase_count, -1)

    def _fit_residual_spread(
        self, residuals: Tensor, observed: Tensor, regimes: Tensor, phases: Tensor
    ) -> None:
        """Fit the residuals' sd, and how the level of a whole segment varies in each regime."""
        counts = len(self.regimes), self.phase_count
        self.residual_sd = robust_sd(residuals, observed, regimes, phases, counts)
        unit = self.residual_sd.mean(1)
        levels = observed_mean(residuals, observed, 1) / unit[regimes]
        levels = levels.clamp(-_MAX_LEVEL, _MAX_LEVEL)
        pooled = levels.T @ levels / len(levels)
        covariances = [
            (own.T @ own + _LEVEL_PRIOR_COUNT * pooled) / (len(own) + _LEVEL_PRIOR_COUNT)
            for own in (levels[regimes == regime] for regime in range(len(unit)))
        ]
        self.level_root = matrix_power(torch.stack(covariances), 0.5) * unit[:, None]

    def _fit_level_persistence(self, levels: Tensor, members: Tensor, block: int) -> None:
        """ρ^(1 / rows apart), where ρ = 1 − E(Δ level)² / (2 var level) for disjoint segments."""
        change = mean_square_change(levels, members, DISJOINT_LAG)
        correlation = 1 - change / (2 * levels.var(0, correction=0)).clamp(min=1e-12)
        correlation = correlation.clamp(_MIN_LEVEL_CORRELATION, 1)
        self.level_persistence = correlation ** (1 / (DISJOINT_LAG * block))
