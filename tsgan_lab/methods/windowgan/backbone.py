"""All that WindowGAN fits in closed form: between the data's rows and shocks near white noise."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.methods.windowgan.dynamics import Dynamics, running_means, sizes_by
from tsgan_lab.methods.windowgan.filling import fill
from tsgan_lab.methods.windowgan.fitting import Tables, group_means, matrix_power, ridge, seen_mean
from tsgan_lab.methods.windowgan.regimes import Regimes, describe
from tsgan_lab.methods.windowgan.shapes import ShockShapes
from tsgan_lab.methods.windowgan.spells import STUCK, Spells, find_spells
from tsgan_lab.methods.windowgan.values import ValueMap
from tsgan_lab.randomness import stream

PIECES_PER_REGIME = 5
_MOST_CELLS = 3_000_000  # of the pieces; a larger table is sampled
_MOST_CORRELATIONS = 3_000_000  # of all regimes together
_MOST_PHASES, _ROWS_PER_PHASE = 96, 20
_PROFILE_DOUBT = 4.0  # cells' worth of zero that a regime's own daily shape is given


@dataclass(frozen=True)
class Table:
    """The training rows. A collection's members lie end to end."""

    values: Tensor  # [row, column]
    seen: Tensor
    clock: Tensor  # [row, season + 1]
    calendar: Tensor  # [row, feature]
    attributes: Tensor  # [row, attribute]
    firsts: Tensor  # [row]: the first row of each row's series

    @classmethod
    def of(cls, train: Series, shape: Shape) -> "Table":
        assert train.clock is not None
        rows = len(train)
        features, firsts = train.features[:rows], train.first_rows(torch.arange(rows))
        calendar, attributes = (
            features[:, : shape.calendar],
            features[:, features.shape[1] - shape.attributes :],
        )
        # A column without any value is drawn as the constant that its gaps hold.
        seen = train.mask | ~train.mask.any(0)
        return cls(train.values, seen, train.clock[:rows], calendar, attributes, firsts)

    @property
    def ages(self) -> Tensor:
        return torch.arange(len(self.firsts)) - self.firsts

    def is_aged(self, horizon: int) -> bool:
        """Whether its series are about one window long, so that a row's age says most about it."""
        lengths = self.firsts.unique(return_counts=True)[1]
        return len(lengths) > 1 and bool(lengths.median() < 1.5 * horizon)


@dataclass(frozen=True)
class Pieces:
    """Overlapping stretches of three blocks, each less the mean of its regime.

    The first block only leads in. Windows start in the second, and so never leave their piece.
    """

    rows: Tensor  # [piece, row, column]
    shocks: Tensor
    states: Tensor  # [piece, row, state], before each row
    seen: Tensor  # like rows
    phases: Tensor  # [piece, row]
    source: Tensor  # [piece, row]: the row of the table, or -1 beyond a series' ends
    regimes: Tensor  # [piece]


class Backbone(Tables):
    """score = calendar's mean + regime's mean + a row of the autoregression."""

    aged: Tensor  # True if the series are so short that a row's age takes the place of the clock
    cycle: Tensor  # [2]: the length of the shortest season, and how many phases it is cut into
    profiles: Tensor  # [season, place, column]
    slopes: Tensor  # [calendar feature + attribute, column]
    means: Tensor  # [regime, phase, column]
    spread: Tensor  # [regime, phase, column]: the sd of rows
    level_root: Tensor  # [regime, column, column]: of the covariance of the slowest running mean
    memory: Tensor  # [column]: the share of a level that is left a step later
    alive: Tensor  # [phase, column]: False where nothing ever happens, as in solar power at night
    outlook: (
        Tensor  # [regime, phase, 3 × column]: the spread, the mean score, the shocks' log scale
    )
    step: Tensor  # [column]: the sd of a score's moves
    first_places: Tensor  # [place]: where in the shortest season a collection's members begin

    def __init__(self) -> None:
        super().__init__()
        self.map, self.regimes = ValueMap(), Regimes()
        self.dynamics, self.spells = Dynamics(), Spells()
        self.shapes = ShockShapes()

    def fit(self, table: Table, block: int, aged: bool) -> Pieces:
        rng = stream(0)
        ages = table.ages
        self.aged = torch.tensor(aged)
        self.first_places = table.clock[ages == 0, 0].bincount().float()
        clock = aged_clock(table.clock, ages, 2 * block) if aged else table.clock
        self._fit_cycle(clock)
        self.map.fit(table.values, table.seen, clock, ages > 0)
        low, high, known = self.map.scores(table.values, table.seen, clock)
        bound = (low < -4.5) & (low < high) | (high > 4.5) & (low < high) | self.map.fixed
        spells = find_spells(table.values, table.seen, ages > 0, self.map.lattice.steps, bound)
        phases = self.phases(clock)
        scores = fill(low, high, known, phases, rng)
        # The row after a stuck spell makes up for all of it, which is no ordinary move.
        seen = known & ~spells.any(1) & ~spells[:, STUCK].roll(1, 0)
        shown = (high - low < 12).float()
        self.alive = group_means(shown, known, phases, int(self.cycle[1]), 1e-3, 1.0) > 0.02

        source = _cut(table.firsts, block, scores.shape[1], aged, rng)
        at, there = source.clamp(min=0), (source >= 0)[..., None]
        self._fit_calendar(scores, seen, clock, table, source[:, block:])
        mean = self.calendar_mean(clock, table.calendar, torch.arange(len(ages)), table.attributes)
        usual = group_means(mean, torch.ones_like(known), phases, int(self.cycle[1]))
        pairs = seen[1:] & seen[:-1] & (ages[1:, None] > 0)
        self.step = (1.25 * seen_mean(scores.diff(dim=0).abs(), pairs, 0)).clamp(min=1e-4)
        rest = scores - mean
        rest, seen, phases = rest[at], seen[at] & there, phases[at]
        own = slice(block, None)
        traits = describe(rest[:, own], seen[:, own], known[at[:, own]] & there[:, own])
        series = table.firsts[at[:, block]]
        follows = torch.cat([torch.tensor([False]), series[1:] == series[:-1]])
        least = max(PIECES_PER_REGIME, len(traits) * rest.shape[-1] ** 2 // _MOST_CORRELATIONS)
        labels = self.regimes.fit(traits, follows, least, rng)
        levels = traits[:, : rest.shape[-1]].nan_to_num(0.0)
        starts = at[:, block]
        self.regimes.fit_order(labels, levels, follows, clock[starts, -1], table.attributes[starts])
        self._fit_memory(levels, follows, block)
        self.spells.fit(
            spells[at[:, own]] & there[:, own, None], there[:, own, 0], labels, len(self.regimes)
        )

        self._fit_means(rest[:, own], seen[:, own], labels, phases[:, own])
        rows = (rest - self.means[labels[:, None], phases]) * there * ~self.map.fixed
        states = running_means(rows, torch.zeros_like(rows[:, 0]))[:, :-1]
        fitted = seen[:, own] & (there[:, block - 1 : -1] | aged)
        shape = len(self.regimes), int(self.cycle[1])
        self.dynamics.fit(
            rows[:, own], states[:, own], fitted, labels, phases[:, own], shape, not aged
        )
        self.spread = sizes_by(rows[:, own], seen[:, own], labels, phases[:, own], shape)
        self._fit_levels(seen_mean(rows[:, own], seen[:, own], 1), labels)
        shocks = self.dynamics.shocks(rows, states, labels, phases)
        seen[:, own] = fitted
        self.shapes.fit(shocks[:, own], fitted, phases[:, own], shape[1])
        sizes = self.dynamics.scale.log()
        self.outlook = torch.cat([self.spread, self.means + usual, sizes - sizes.mean((0, 1))], 2)
        return Pieces(
            rows, shocks * seen, states, seen & self.alive[phases], phases, source, labels
        )

    def phases(self, clock: Tensor) -> Tensor:
        length, count = self.cycle.tolist()
        return clock[..., 0].clamp(max=length - 1) * count // length

    def phases_around(self, phase: int, before: int, after: int) -> Tensor:
        """Those of the rows around one of `phase`."""
        length, count = self.cycle.tolist()
        places = -(-phase * length // count) + torch.arange(
            -before, after, device=self.cycle.device
        )
        return self.phases((places.clamp(min=0) if self.aged else places % length)[:, None])

    def start_chances(self, clock: Tensor) -> Tensor:
        if not self.aged or clock.shape[1] == 1:
            return torch.ones(len(clock))
        chances = torch.nn.functional.pad(self.first_places.cpu(), (0, 1))
        return chances[clock[:, 0].clamp(max=len(chances) - 1)]

    def values(
        self, scores: Tensor, clock: Tensor, regimes: Tensor, rng: torch.Generator
    ) -> Tensor:
        """scores [path, step, column] in the data's units, with spells and in order."""
        values = self.map.values(scores, clock)
        self.spells.impose(values, regimes, rng)
        self.map.order.enforce(values)
        return values

    def calendar_mean(
        self, clock: Tensor, calendar: Tensor, rows: Tensor, attributes: Tensor
    ) -> Tensor:
        """At `rows` of the calendar [row, feature], whose clock is given."""
        split = calendar.shape[-1]
        mean = (calendar @ self.slopes[:split])[rows] + attributes @ self.slopes[split:]
        for season, profile in enumerate(self.profiles):
            mean = mean + profile[clock[..., season].clamp(max=len(profile) - 1)]
        return mean

    def _fit_cycle(self, clock: Tensor) -> None:
        length = int(clock[:, 0].max()) + 1 if clock.shape[1] > 1 else 1
        length += int(self.aged)  # one more, for all later ages
        most = length if self.aged else min(_MOST_PHASES, len(clock) // _ROWS_PER_PHASE)
        self.cycle = torch.tensor([length, max(1, min(length, most))])

    def _fit_calendar(
        self, scores: Tensor, seen: Tensor, clock: Tensor, table: Table, source: Tensor
    ) -> None:
        """On each piece less its own level, so that slow changes are left to the regimes."""
        at, there = source.clamp(min=0), (source >= 0)[..., None]
        seen, scores = seen[at] & there, scores[at]
        level = seen_mean(scores, seen, 1)
        rest = (scores - level[:, None]) * seen
        calendar = (table.calendar[at] - seen_mean(table.calendar[at], there, 1)[:, None]) * there
        flat = calendar.flatten(0, 1)
        gram = flat.T @ flat + (10 + 0.003 * len(flat)) * torch.eye(flat.shape[1])
        slopes = torch.linalg.solve(gram, flat.T @ rest.flatten(0, 1))
        rest = rest - calendar @ slopes
        places = int(clock[:, :-1].max()) + 1 if clock.shape[1] > 1 else 1
        self.profiles = torch.zeros(clock.shape[1] - 1, places, scores.shape[-1])
        for season, profile in enumerate(self.profiles):
            place = clock[at, season]
            if len(clock) >= 4 * int(place.max()) or self.aged:
                profile += group_means(rest, seen, place, places, 8.0 * season + 1e-3)
                rest = rest - profile[place]
        attributes = table.attributes[at[:, 0]]
        centred = attributes - attributes.mean(0)
        self.slopes = torch.cat([slopes, ridge(centred, level - level.mean(0), 0.01)])

    def _fit_means(self, rest: Tensor, seen: Tensor, labels: Tensor, phases: Tensor) -> None:
        regimes, count = labels[:, None].expand_as(phases), int(self.cycle[1])
        level = group_means(rest, seen, regimes, len(self.regimes))
        cells = regimes * count + phases
        shapes = group_means(rest - level[regimes], seen, cells, len(level) * count, _PROFILE_DOUBT)
        self.means = level[:, None] + shapes.view(len(level), count, -1)

    def _fit_levels(self, levels: Tensor, labels: Tensor) -> None:
        unit = self.spread.mean(1)
        scaled = (levels / unit[labels]).clamp(-4, 4)
        pooled = scaled.T @ scaled / len(scaled)
        own = [scaled[labels == regime] for regime in range(len(unit))]
        covariance = torch.stack([(x.T @ x + 3 * pooled) / (len(x) + 3) for x in own])
        self.level_root = matrix_power(covariance, 0.5) * unit[:, None]

    def _fit_memory(self, levels: Tensor, follows: Tensor, block: int) -> None:
        apart = (follows[2:] & follows[1:-1])[:, None]
        change = seen_mean((levels[2:] - levels[:-2]).square(), apart, 0)
        kept = 1 - change / (2 * levels.var(0, correction=0)).clamp(min=1e-12)
        self.memory = kept.clamp(0.1, 1) ** (1 / (2 * block))


def aged_clock(clock: Tensor, ages: Tensor, oldest: int) -> Tensor:
    """A clock whose one season is the age."""
    return torch.stack([ages.clamp(0, oldest).expand(clock.shape[:-1]), clock[..., -1]], -1)


def _cut(firsts: Tensor, block: int, columns: int, aged: bool, rng: torch.Generator) -> Tensor:
    """[piece, row]: the table's rows in each piece, and -1 beyond the ends of its series."""
    rows = torch.arange(len(firsts))
    ages, lengths = rows - firsts, firsts.bincount()[firsts]
    begins = (ages == 0) | (ages % block == 0) & (ages + block < lengths) & (not aged)
    starts = rows[begins & (lengths > 1)]
    most = max(PIECES_PER_REGIME, _MOST_CELLS // (3 * block * max(columns, 4)))
    if len(starts) > most:
        # In runs, since the order of regimes is learnt from neighbours.
        runs = torch.arange(len(starts)) // min(16, most)
        kept = torch.randperm(int(runs.max()) + 1, generator=rng)[: max(1, most // 16)]
        starts = starts[torch.isin(runs, kept)]
    source = starts[:, None] + torch.arange(-block, 2 * block)
    first = firsts[starts, None]
    return torch.where((source >= first) & (source < first + lengths[starts, None]), source, -1)
