"""Draws windows and long runs, a span at a time, from any model of the backbone's shocks."""

import logging
from abc import abstractmethod
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.windows import Times, WindowSampler
from tsgan_lab.methods.windowgan.backbone import Backbone, Pieces, Table, aged_clock
from tsgan_lab.methods.windowgan.dynamics import RATES, running_means
from tsgan_lab.methods.windowgan.fitting import choose, seen_mean
from tsgan_lab.methods.windowgan.quantiles import middle_score
from tsgan_lab.methods.windowgan.regimes import STAY, describe
from tsgan_lab.randomness import normal, uniform

log = logging.getLogger(__name__)

LEAD = 3  # rows before a span that the networks read; the state stands for all earlier ones
LEAST_WINDOWS = 8
_SHORTEST_BLOCK, _LONGEST_SPAN = 12, 96
_WARM_UP = 12  # steps that the network draws before a window, after a block of the backbone's alone
_AT_ONCE = 12_000  # steps, which the processor's cache can hold


def kept_rows(shape: Shape) -> int:
    """How many of the data's last rows a saved model holds: far fewer than a window."""
    return 2 if shape.members else min(8, shape.horizon // 3)


@dataclass(frozen=True)
class Situation:
    """What a span goes on from. The paths of a group share their times."""

    shocks: Tensor  # [group, path, LEAD, column]
    rows: Tensor  # like shocks
    state: Tensor  # [group, path, state]
    regimes: Tensor  # [group, path]
    phases: Tensor  # [group, LEAD + step]


class ShockSampler(WindowSampler):
    """A subclass draws a span of shocks. The backbone makes them rows, in the data's units."""

    draws_zeros = True
    trains_on_all_rows = True
    local = True
    refit_effort = (0.3, 1.0)  # its regimes are found anew, and must be learnt again

    def __init__(self, shape: Shape) -> None:
        rows = shape.train_rows * max(1, shape.members)
        day = [s for s in shape.seasons[:1] if s <= min(_LONGEST_SPAN, shape.train_rows // 40)]
        self.block = max(shape.horizon, min(_SHORTEST_BLOCK, rows // LEAST_WINDOWS), LEAD, *day)
        super().__init__(shape, 2 * self.block)
        self.span = min(max(shape.horizon, 2), _LONGEST_SPAN)
        self.kept_rows = kept_rows(shape)
        self.backbone = Backbone()
        self.pieces: Pieces | None = None  # for the training method, which takes them away

    @property
    def least_context(self) -> int:
        return 1

    @abstractmethod
    def shocks(self, situation: Situation, rng: torch.Generator) -> Tensor:
        """[group, path, step, column], for the steps that the situation's phases cover."""

    def initialise(self, train: Series) -> None:
        horizon, rows = self.shape.horizon, int(train.mask.any(1).sum())
        if rows < LEAST_WINDOWS * horizon:
            raise TsganError(
                f"Windows of {horizon} steps need at least {LEAST_WINDOWS * horizon} training rows "
                f"with values, and there are {rows}. Give more rows, or lower data.horizon."
            )
        if self.shape.members and self.shape.train_rows < horizon:
            raise TsganError(
                f"Windows of {horizon} steps need members with {horizon} training rows, and these "
                f"have {self.shape.train_rows}. Lower data.horizon, or train on all rows with "
                "data.split=[1,0,0]."
            )
        if self.shape.known + self.shape.past > self.shape.calendar + self.shape.attributes:
            log.warning(
                "A generator of windows reads no covariates. Model them as columns instead."
            )
        self.refit(train)

    def refit(self, train: Series) -> None:
        table = Table.of(train, self.shape)
        self.pieces = self.backbone.fit(table, self.block, table.is_aged(self.shape.horizon))

    def start_chances(self, clock: Tensor) -> Tensor:
        return self.backbone.start_chances(clock)

    def floats_per_path(self, horizon: int) -> int:
        columns = self.shape.columns
        return (16 * horizon + 32 * self.span + columns) * columns + 400 * self.span

    def windows(self, times: Times, length: int, rng: torch.Generator) -> Tensor:
        backbone, members = self.backbone, times.attributes if self.shape.members else None
        chances = backbone.regimes.shares(times.places, members)
        regimes = choose(chances, uniform([len(chances)], chances, rng))
        steps = torch.arange(length, device=regimes.device)
        clock, at = times.clock, times.starts[:, None] + steps
        clock = self._clock(clock[at], steps)
        scores = backbone.calendar_mean(clock, times.calendar, at, times.attributes[:, None])
        phases = backbone.phases(clock)
        at_once = max(1, _AT_ONCE // (self.span * -(-self.shape.columns // 16)))
        # Windows that start at the same phase share each step's matrices.
        for phase in phases[:, 0].unique().tolist():
            for some in (phases[:, 0] == phase).nonzero()[:, 0].split(at_once):
                rows = self._fresh(regimes[None, some], phase, length, rng)[0]
                scores[some] += rows + backbone.means[regimes[some, None], phases[some]]
        return backbone.values(scores, clock, regimes[:, None].expand(-1, length), rng)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        assert history.clock is not None
        backbone, context = self.backbone, self.context
        steps = torch.arange(-context, horizon, device=history.origins.device)
        at = (history.origins[:, None] + steps).clamp(min=0)
        known_for = history.mask.any(2).cummax(1).values.sum(1, keepdim=True)
        clock = self._clock(history.clock[at], steps + known_for)
        calendar, attributes = self._features(history)
        mean, phases = (
            backbone.calendar_mean(clock, calendar, at, attributes),
            backbone.phases(clock),
        )
        situation, excess = self._after(history, clock[:, :context], mean[:, :context], paths)
        phases, clock = phases[:, context - LEAD :], clock[:, context:]
        scores, regimes = [], []
        for start in range(0, horizon, self.span):
            situation = replace(situation, phases=phases[:, start : start + LEAD + self.span])
            if start and not backbone.aged:
                situation = self._perhaps_changed(situation, clock[:, start, -1], rng)
            rows, situation = self._advance(situation, self.shocks(situation, rng))
            means = backbone.means[situation.regimes[..., None], situation.phases[:, None, LEAD:]]
            scores.append(rows + means)
            regimes.append(situation.regimes[..., None].expand(rows.shape[:3]))
        mean = mean[:, context:] + excess[:, None] * backbone.memory ** (steps[context:, None] + 1)
        values = backbone.values(
            (torch.cat(scores, 2) + mean[:, None]).flatten(0, 1),
            clock.repeat_interleave(paths, 0),
            torch.cat(regimes, 2).flatten(0, 1),
            rng,
        )
        return values.unflatten(0, (-1, paths)).transpose(0, 1)

    def simulate(self, history: History, length: int, paths: int, rng: torch.Generator) -> Tensor:
        """Members that are only a window long have ended, so new ones are drawn."""
        if not self.backbone.aged:
            return self.sample(history, length, paths, rng)
        assert history.clock is not None
        calendar, attributes = self._features(history)
        starts = history.origins.repeat(paths)
        times = Times(
            calendar, history.clock, starts, 0.0 * starts, attributes[:, 0].repeat(paths, 1)
        )
        return self.windows(times, length, rng).unflatten(0, (paths, -1))

    def _features(self, history: History) -> tuple[Tensor, Tensor]:
        """The calendar [row, feature], and the attributes [batch, 1, feature]."""
        features, shape = history.features, self.shape
        attributes = features[history.origins, None, features.shape[1] - shape.attributes :]
        return features[:, : shape.calendar], attributes

    def _clock(self, clock: Tensor, ages: Tensor) -> Tensor:
        return (
            aged_clock(clock, ages, int(self.backbone.cycle[0]) - 1)
            if self.backbone.aged
            else clock
        )

    def _advance(self, situation: Situation, shocks: Tensor) -> tuple[Tensor, Situation]:
        phases = situation.phases[:, LEAD:]
        rows, state = self.backbone.dynamics.colour(
            shocks, situation.state, situation.regimes, phases
        )
        shocks, last = (
            torch.cat([old, new[:, :, -LEAD:]], 2)[:, :, -LEAD:]
            for old, new in ((situation.shocks, shocks), (situation.rows, rows))
        )
        return rows, replace(situation, shocks=shocks, rows=last, state=state)

    def _fresh(self, regimes: Tensor, phase: int, length: int, rng: torch.Generator) -> Tensor:
        """Rows without a history: a member's first, or else some that follow a warm-up."""
        backbone, columns = self.backbone, self.shape.columns
        nothing = backbone.means.new_zeros(*regimes.shape, LEAD, columns)
        state = nothing.new_zeros(*regimes.shape, len(RATES) * columns)
        settling = min(self.block, _LONGEST_SPAN)
        phases = backbone.phases_around(phase, LEAD + settling + _WARM_UP, length)[None]
        situation = Situation(nothing, nothing, state, regimes, phases[:, : LEAD + settling])
        if not backbone.aged:
            level = normal((*regimes.shape, 1, columns), state, rng) @ backbone.level_root[regimes]
            situation = replace(situation, state=level[:, :, 0].repeat(1, 1, len(RATES)))
            situation = self._advance(
                situation, normal((*regimes.shape, settling, columns), state, rng)
            )[1]
            situation = replace(situation, phases=phases[:, settling : settling + LEAD + _WARM_UP])
            situation = self._advance(situation, self.shocks(situation, rng))[1]
        parts = []
        for start in range(settling + _WARM_UP, settling + _WARM_UP + length, self.span):
            situation = replace(situation, phases=phases[:, start : start + LEAD + self.span])
            rows, situation = self._advance(situation, self.shocks(situation, rng))
            parts.append(rows)
        return torch.cat(parts, 2)

    def _after(
        self, history: History, clock: Tensor, mean: Tensor, paths: int
    ) -> tuple[Situation, Tensor]:
        """The situation at each origin, and by how much its level lies beyond its regime's."""
        backbone, shape = self.backbone, history.values.shape
        low, high, seen = backbone.map.scores(
            history.values.flatten(0, 1), history.mask.flatten(0, 1), clock.flatten(0, 1)
        )
        rest = torch.where(low < high, middle_score(low, high), low).view(shape) - mean
        phases = backbone.phases(clock)
        seen = seen.view(shape) & backbone.alive[phases]
        regimes = backbone.regimes.nearest(describe(rest, seen, seen))
        rows = rest - backbone.means[regimes[:, None], phases]
        level = seen_mean(rows, seen, 1)
        # A level that wanders, as a price does, is not pulled back to its regime's at all.
        usual = 2 * backbone.spread[regimes].mean(1) * (1 - backbone.memory**self.context)
        excess = level - level.clamp(-usual, usual)
        # A gap holds the deviation before it, and the rows before the first value hold its level.
        steps = torch.arange(shape[1], device=rows.device)[:, None]
        last_seen = torch.where(seen, steps, -1).cummax(1).values
        first = level[:, None] * ~backbone.aged
        rows = torch.where(last_seen < 0, first, rows.gather(1, last_seen.clamp(min=0)))
        rows = rows - excess[:, None] * ((last_seen >= 0) | ~backbone.aged)
        states = running_means(rows, ~backbone.aged * (level - excess))
        lead = rows[:, -LEAD:], states[:, -LEAD - 1 : -1], regimes, phases[:, -LEAD:]
        shocks = backbone.dynamics.shocks(*lead) * seen[:, -LEAD:]
        parts = shocks, rows[:, -LEAD:], states[:, -1], regimes
        each = (part[:, None].expand(-1, paths, *part.shape[1:]) for part in parts)
        return Situation(*each, phases=phases), excess  # type: ignore[misc]

    def _perhaps_changed(
        self, situation: Situation, months: Tensor, rng: torch.Generator
    ) -> Situation:
        """Some paths move on to another regime. Their rows stay as they are, without a seam."""
        backbone, old = self.backbone, situation.regimes
        whether, whither = uniform((2, *old.shape), situation.state, rng)
        new = choose(backbone.regimes.moves[months[:, None], old], whither)
        new = torch.where(whether < self.span / (STAY * self.block), new, old)
        before = situation.phases[:, None, :LEAD]
        shift = backbone.means[old[..., None], before] - backbone.means[new[..., None], before]
        slow = backbone.means.mean(1)[old] - backbone.means.mean(1)[new]
        moved = [shift[:, :, -1].lerp(slow, 1 - rate) for rate in RATES]
        state = situation.state + torch.cat(moved, 2)
        return replace(situation, rows=situation.rows + shift, state=state, regimes=new)
