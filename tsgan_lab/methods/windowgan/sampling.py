"""Windows, forecasts and long runs, drawn a span at a time from any model of the shocks.

Each span's shocks are drawn given a `Conditioning`. The autoregression colours them into residuals
r, whose end conditions the next span. Then x_t = T⁻¹(e_t + c_t + m[k, p] + r_t), and stuck runs.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab import memory
from tsgan_lab.data.windows import History, Series, Shape, last_true
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.windows import Times, WindowSampler
from tsgan_lab.methods.windowgan.backbone.autoregression import RATES, moving_averages
from tsgan_lab.methods.windowgan.backbone.model import Backbone
from tsgan_lab.methods.windowgan.backbone.regimes import BLOCKS_PER_TRANSITION
from tsgan_lab.methods.windowgan.backbone.segments import Segments
from tsgan_lab.methods.windowgan.copula import covariate_effects
from tsgan_lab.methods.windowgan.numerics import categorical, observed_mean
from tsgan_lab.methods.windowgan.population import Population
from tsgan_lab.methods.windowgan.table import Table, ages_at, kept_rows, month_of, split_features
from tsgan_lab.methods.windowgan.texture import Texture
from tsgan_lab.randomness import normal, uniform

LAGS = 3  # rows before a span that the networks read; the state stands for all earlier ones
_MAX_COLUMNS = 1000  # each regime holds the correlations of every pair
_BYTES_PER_COLUMN = 3.5e6  # the peak of a fit, measured at 300 and at 862 columns
_FEWER = (
    "Pick fewer with data.columns=[…], or add data.collection=true if each column is one more "
    "example of the same process."
)
_MIN_WINDOWS = 8  # the training rows must hold this many
_MAX_SPAN = 96  # steps that the networks draw at once
_MIN_BLOCK = 12  # rows, so that a short window's regime is still judged on enough of them
_MIN_CYCLES = 40  # a block covers the shortest season if the data holds that this often
_WARM_UP = 12  # steps that the network draws before a window, after those of the backbone alone
_USUAL_LEVEL = 2  # residual sds; a history's level beyond this is an excess over its regime
# Windows are drawn in chunks of this many steps per 16 columns, which the processor's cache holds.
_CHUNK_STEPS, _CHUNK_COLUMNS = 12_000, 16


@dataclass(frozen=True)
class Conditioning:
    """What a span is drawn given. The paths of one batch element share their times."""

    shocks: Tensor  # [batch, path, LAGS, column], of the rows before the span
    residuals: Tensor  # like `shocks`
    state: Tensor  # [batch, path, state], of the autoregression
    regimes: Tensor  # [batch, path]
    phases: Tensor  # [batch, LAGS + step]; this sets the span's length

    @property
    def span_phases(self) -> Tensor:
        return self.phases[:, LAGS:]

    def with_paths(self, paths: int) -> "Conditioning":
        """Repeat a single path."""
        per_path = self.shocks, self.residuals, self.state, self.regimes
        shocks, residuals, state, regimes = (x.expand(-1, paths, *x.shape[2:]) for x in per_path)
        return Conditioning(shocks, residuals, state, regimes, self.phases)

    def for_span(self, phases: Tensor, start: int, steps: int) -> "Conditioning":
        """For up to `steps` steps from `start`, in a run with `phases` [batch, LAGS + step]."""
        return replace(self, phases=phases[:, start : start + LAGS + steps])


class ShockSampler(WindowSampler):
    """A backbone, and a model of its shocks that a subclass supplies.

    Attributes:
        block: The rows in a third of a segment; at least a window.
        span: The steps that `shocks` draws at once; a window, unless that is very long.
    """

    draws_zeros = True
    trains_on_all_rows = True
    local = True
    refit_effort = (0.3, 1.0)  # a refit finds new regimes, which the networks must learn again

    def __init__(self, shape: Shape, regression: bool, pooled: bool, texture: bool) -> None:
        rows = shape.train_rows * max(1, shape.members)
        self.block = max(shape.horizon, min(_MIN_BLOCK, rows // _MIN_WINDOWS), LAGS)
        if shape.seasons and shape.seasons[0] <= min(_MAX_SPAN, shape.train_rows // _MIN_CYCLES):
            self.block = max(self.block, shape.seasons[0])
        super().__init__(shape, context=2 * self.block)  # as long as a segment's body
        self.span = min(max(shape.horizon, 2), _MAX_SPAN)
        self.kept_rows = kept_rows(shape, pooled)
        self.backbone = Backbone(
            covariate_effects(shape) if regression else None,
            Population() if pooled and shape.members else None,
            Texture() if texture else None,
        )
        if regression:
            self.inputs_read = (*self.inputs_read, "known_covariates")

    @property
    def least_context(self) -> int:
        return 1

    @property
    def _burn_in(self) -> int:
        return min(self.block, _MAX_SPAN)

    @abstractmethod
    def shocks(self, given: Conditioning, rng: torch.Generator) -> Tensor:
        """Draw one span of shocks ε: [batch, path, step, column]."""

    def initialise(self, train: Series) -> Segments:
        """Fit the backbone, and return the data on which the networks train."""
        horizon, rows = self.shape.horizon, int(train.mask.any(1).sum())
        if rows < _MIN_WINDOWS * horizon:
            raise TsganError(
                f"Windows of {horizon} steps need at least {_MIN_WINDOWS * horizon} training rows "
                f"with values, and there are {rows}. Give more rows, or lower data.horizon."
            )
        if self.shape.members and self.shape.train_rows < horizon:
            raise TsganError(
                f"Windows of {horizon} steps need members with {horizon} training rows, and these "
                f"have {self.shape.train_rows}. Lower data.horizon, or train on all rows with "
                "data.split=[1,0,0]."
            )
        columns = self.shape.columns
        if columns > _MAX_COLUMNS:
            raise TsganError(
                f"This model learns at most {_MAX_COLUMNS} columns, and not {columns}. {_FEWER}"
            )
        memory.require(columns * _BYTES_PER_COLUMN, f"Windows of {columns} columns", _FEWER)
        return self.refit(train)

    def refit(self, train: Series) -> Segments:
        table = Table.of(train, self.shape)
        by_age = table.has_short_members(self.shape.horizon)
        if self.backbone.population is not None:
            table = self.backbone.population.fit(table, by_age, self.shape.horizon)
        return self.backbone.fit(table, self.block, by_age)

    def start_chances(self, clock: Tensor) -> Tensor:
        return self.backbone.start_chances(clock)

    def floats_per_path(self, horizon: int) -> int:
        """A rough count: copies of the output and of a span, R[k], and the network's layers."""
        columns = self.shape.columns
        return (16 * horizon + 32 * self.span + columns) * columns + 400 * self.span

    def windows(self, times: Times, length: int, rng: torch.Generator) -> Tensor:
        """[window, step, column]: independent windows, each in one regime and without a history."""
        effects = self.backbone.effects
        drawn = None if effects is None else effects.draw(times, length, rng)
        return self._windows(times, length, drawn, rng)

    def _windows(
        self, times: Times, length: int, effects: Tensor | None, rng: torch.Generator
    ) -> Tensor:
        """As `windows`, given the covariates' effects e [window, step, column] if there are any."""
        backbone, attributes = self.backbone, times.attributes if self.shape.members else None
        weights = backbone.regimes.weights(times.places, attributes)
        regimes = categorical(weights, uniform([len(weights)], weights, rng))
        # The filter of smooth columns runs through the rows before the window too.
        smoothing = backbone.smoothing
        lead = 0 if smoothing is None or backbone.by_age else self._burn_in + _WARM_UP
        steps = torch.arange(-lead, length, device=regimes.device)
        rows = (times.starts[:, None] + steps).clamp(min=0)
        clock = backbone.own_clock(times.clock[rows], ages=steps)
        scores = backbone.calendar_mean(clock, times.calendar, rows, times.attributes[:, None])
        phases = backbone.phases(clock)
        chunk_size = max(1, _CHUNK_STEPS // (self.span * -(-self.shape.columns // _CHUNK_COLUMNS)))
        # Windows that start at the same phase share each step's matrices, as paths of one batch.
        for phase in phases[:, lead].unique().tolist():
            for chunk in (phases[:, lead] == phase).nonzero()[:, 0].split(chunk_size):
                residuals = self._residuals_from_scratch(regimes[None, chunk], phase, length, rng)
                means = backbone.regime_means[regimes[chunk, None], phases[chunk]]
                scores[chunk] += residuals[0, :, -len(steps) :] + means
        if smoothing is not None:
            scores, clock = smoothing.smooth(scores, scores[:, :1])[:, lead:], clock[:, lead:]
        if effects is not None:
            scores += effects
        sizes = torch.ones_like(scores[:, 0])
        if backbone.population is not None:
            sizes = backbone.population.draw(times.attributes, regimes, rng)
        return backbone.values(scores, clock, regimes[:, None].expand(-1, length), sizes, rng)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        """Continue each history: z_t = e_t + c_t + m[k_t, p] + r_t + excess · ρ^t.

        `excess` is the history's level beyond its regime's, ρ is the `level_persistence`, and t
        counts the steps from 1.
        """
        assert history.clock is not None
        backbone, context = self.backbone, self.context
        steps = torch.arange(-context, horizon, device=history.origins.device)
        rows = (history.origins[:, None] + steps).clamp(min=0)
        clock = backbone.own_clock(history.clock[rows], ages_at(history, steps))
        calendar, attributes = split_features(history.features, self.shape)
        mean = backbone.calendar_mean(clock, calendar, rows, attributes[history.origins, None])
        effects = torch.zeros_like(mean)
        if backbone.effects is not None:
            effects = backbone.effects(history.features, rows)
        sizes = torch.ones_like(history.values[:, 0])
        if backbone.population is not None:
            sizes = backbone.population.sizes_of(history, attributes)
        past, known = self._scores_of(history, sizes, clock[:, :context], effects[:, :context])
        centred = past - mean[:, :context]
        if backbone.smoothing is not None:
            ages = ages_at(history, steps[:context])
            sharp, _ = backbone.smoothing.sharpen(past, known, ages, bool(backbone.by_age))
            centred = sharp - mean[:, :context]
        given, excess = self._condition_on(centred, known, sizes, clock[:, :context])
        given = given.with_paths(paths)

        phases, clock = backbone.phases(clock[:, context - LAGS :]), clock[:, context:]
        scores, regimes = [], []
        for start in range(0, horizon, self.span):
            given = given.for_span(phases, start, self.span)
            if start and not backbone.by_age:
                given = self._switch_regimes(given, month_of(clock[:, start]), rng)
            residuals, given = self._advance(given, self.shocks(given, rng))
            means = backbone.regime_means[given.regimes[..., None], given.span_phases[:, None]]
            scores.append(residuals + means)
            regimes.append(given.regimes[..., None].expand(residuals.shape[:3]))

        leads = steps[context:, None] + 1
        mean = mean[:, context:] + excess[:, None] * backbone.level_persistence**leads
        future = (torch.cat(scores, 2) + mean[:, None]).flatten(0, 1)
        if backbone.smoothing is not None:
            future = backbone.smoothing.smooth(future, past.repeat_interleave(paths, 0))
        values = backbone.values(
            future + effects[:, context:].repeat_interleave(paths, 0),
            clock.repeat_interleave(paths, 0),
            torch.cat(regimes, 2).flatten(0, 1),
            sizes.repeat_interleave(paths, 0),
            rng,
        )
        return values.unflatten(0, (-1, paths)).transpose(0, 1)

    def simulate(self, history: History, length: int, paths: int, rng: torch.Generator) -> Tensor:
        """Continue each history. Members of about one window have ended, so new ones are drawn."""
        if not self.backbone.by_age:
            return self.sample(history, length, paths, rng)
        assert history.clock is not None
        calendar, attributes = split_features(history.features, self.shape)
        starts = history.origins.repeat(paths)
        times = Times(calendar, history.clock, starts, 0.0 * starts, attributes[starts])
        rows = starts[:, None] + torch.arange(length, device=starts.device)
        effects = self.backbone.effects
        known = None if effects is None else effects(history.features, rows)
        return self._windows(times, length, known, rng).unflatten(0, (paths, -1))

    def _advance(self, given: Conditioning, shocks: Tensor) -> tuple[Tensor, Conditioning]:
        """The residuals of a span of shocks, and the conditioning after it (with these phases)."""
        residuals, state = self.backbone.autoregression.colour(
            shocks, given.state, given.regimes, given.span_phases
        )
        last_shocks, last_residuals = (
            torch.cat([old, new[:, :, -LAGS:]], 2)[:, :, -LAGS:]
            for old, new in ((given.shocks, shocks), (given.residuals, residuals))
        )
        return residuals, replace(given, shocks=last_shocks, residuals=last_residuals, state=state)

    def _residuals_from_scratch(
        self, regimes: Tensor, phase: int, length: int, rng: torch.Generator
    ) -> Tensor:
        """[1, path, step, column] from `phase` on, in regimes [1, path], without a history.

        A short member starts from a state of zero. Any other window starts from a random level,
        a burn-in of Gaussian shocks, and a warm-up of the network's own, whose rows come first.
        """
        backbone, columns, burn_in = self.backbone, self.shape.columns, self._burn_in
        first = burn_in + _WARM_UP
        phases = backbone.phases_around(phase, LAGS + first, length)[None]
        zeros = backbone.regime_means.new_zeros(*regimes.shape, LAGS, columns)
        state = zeros.new_zeros(*regimes.shape, len(RATES) * columns)
        given = Conditioning(zeros, zeros, state, regimes, phases[:, : LAGS + burn_in])
        spans = []
        if not backbone.by_age:
            level = normal((*regimes.shape, 1, columns), state, rng) @ backbone.level_root[regimes]
            given = replace(given, state=level[:, :, 0].repeat(1, 1, len(RATES)))
            early, given = self._advance(
                given, normal((*regimes.shape, burn_in, columns), state, rng)
            )
            given = given.for_span(phases, burn_in, _WARM_UP)
            late, given = self._advance(given, self.shocks(given, rng))
            spans = [early, late]
        for start in range(first, first + length, self.span):
            given = given.for_span(phases, start, self.span)
            residuals, given = self._advance(given, self.shocks(given, rng))
            spans.append(residuals)
        return torch.cat(spans, 2)

    def _scores_of(
        self, history: History, sizes: Tensor, clock: Tensor, effects: Tensor
    ) -> tuple[Tensor, Tensor]:
        """z − e [batch, row, column] of the history, and a mask of the known cells.

        A gap takes the score before it, or else the first known one.
        """
        backbone, shape = self.backbone, history.values.shape
        relative = history.values / sizes[:, None]
        ranges, known = backbone.transform.scores(
            relative.flatten(0, 1), history.mask.flatten(0, 1), clock.flatten(0, 1)
        )
        known = known.view(shape) & backbone.active[backbone.phases(clock)]
        rows = last_true(known).maximum(known.long().argmax(1, keepdim=True))
        return (ranges.median().view(shape) - effects).gather(1, rows), known

    def _condition_on(
        self, centred: Tensor, known: Tensor, sizes: Tensor, clock: Tensor
    ) -> tuple[Conditioning, Tensor]:
        """One path's conditioning at each origin, and the excess of its level [batch, column].

        `centred` is z − e − c [batch, row, column] of the history, whose rows have this `clock`.
        """
        backbone, phases = self.backbone, self.backbone.phases(clock)
        regimes = backbone.regimes.nearest(backbone.traits(centred, known, known, phases, sizes))
        residuals = centred - backbone.regime_means[regimes[:, None], phases]

        # The autoregression pulls back only the usual part of the level. For a level that wanders,
        # as a price does, that part is nil.
        level = observed_mean(residuals, known, 1)
        reverting = 1 - backbone.level_persistence**self.context
        usual = _USUAL_LEVEL * backbone.residual_sd[regimes].mean(1) * reverting
        excess = level - level.clamp(-usual, usual)
        # A gap takes the residual before it. Rows before the first value take the level, or zero
        # if they precede a short member's birth.
        start = (level - excess) * ~backbone.by_age
        last_known = last_true(known)
        filled = residuals.gather(1, last_known.clamp(min=0)) - excess[:, None]
        residuals = torch.where(last_known < 0, start[:, None], filled)

        states = moving_averages(residuals, start)
        residuals, phases = residuals[:, -LAGS:], phases[:, -LAGS:]
        shocks = backbone.autoregression.whiten(
            residuals, states[:, -LAGS - 1 : -1], regimes, phases
        )
        given = Conditioning(
            shocks=(shocks * known[:, -LAGS:])[:, None],
            residuals=residuals[:, None],
            state=states[:, None, -1],
            regimes=regimes[:, None],
            phases=phases,
        )
        return given, excess

    def _switch_regimes(
        self, given: Conditioning, months: Tensor, rng: torch.Generator
    ) -> Conditioning:
        """Let some paths take a step of the regimes' Markov chain.

        Their residuals and state shift by m[old] − m[new], so that the scores have no seam.
        """
        backbone, old = self.backbone, given.regimes
        step_draws, regime_draws = uniform((2, *old.shape), given.state, rng)
        new = categorical(backbone.regimes.transitions[months[:, None], old], regime_draws)
        new = torch.where(step_draws < self.span / (BLOCKS_PER_TRANSITION * self.block), new, old)
        means, lag_phases = backbone.regime_means, given.phases[:, None, :LAGS]
        shift = means[old[..., None], lag_phases] - means[new[..., None], lag_phases]
        # A fast average shifts as the last row does, and a slow one as the mean over all phases.
        mean_shift = means.mean(1)[old] - means.mean(1)[new]
        state_shift = torch.cat([shift[:, :, -1].lerp(mean_shift, 1 - rate) for rate in RATES], 2)
        return replace(
            given, residuals=given.residuals + shift, state=given.state + state_shift, regimes=new
        )
