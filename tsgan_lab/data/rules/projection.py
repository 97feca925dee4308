"""Make sample paths keep the rules, without moving their mean."""

from dataclasses import dataclass

import numpy as np

from tsgan_lab.data.rules.rules import ABSENT, GIVEN, HELD, Rules, off_tick
from tsgan_lab.data.rules.zeros import chance_of_zero, rows_read

LEAST_ENSEMBLE = 16  # fewer paths tell nothing of their mean, and are only clipped
_BLOCK_CELLS = 2_000_000
_SURE_ZERO = 0.97
_MOST_STRETCH = 4.0


@dataclass(frozen=True)
class ConstraintProjector:
    """The rules as they stand for one history. A rule ends at the first row that breaks it."""

    rules: Rules
    values: np.ndarray  # [row, column], in the user's units
    seasons: tuple[int, ...]
    horizon: int
    negative_at: np.ndarray  # [column]
    off_tick_at: np.ndarray  # [column]
    disorder_at: np.ndarray  # [pair]
    resting: np.ndarray  # [column]: it may be exactly zero, and has been

    @classmethod
    def on(
        cls, rules: Rules, values: np.ndarray, seasons: tuple[int, ...], horizon: int
    ) -> "ConstraintProjector":
        def first(broken: np.ndarray, given: np.ndarray) -> np.ndarray:
            return np.where(broken.any(0) & ~given, broken.argmax(0), len(values))

        size = max(1, _BLOCK_CELLS // len(values))
        ticks = np.where(rules.tick > 0, rules.tick, np.inf)
        blocks = [slice(start, start + size) for start in range(0, len(ticks), size)]
        off = [first(off_tick(values[:, at], ticks[at]), rules.tick_given[at]) for at in blocks]
        upper, lower, sure = rules.order.T
        return cls(
            rules,
            values,
            seasons,
            horizon,
            negative_at=first(values < 0, rules.nonnegative == GIVEN),
            off_tick_at=np.concatenate(off),
            disorder_at=first(values[:, upper] < values[:, lower], sure == GIVEN),
            resting=(rules.zeros > ABSENT) & (values == 0).any(0),
        )

    def needs_ensemble(self, samples: np.ndarray) -> bool:
        """Whether more than rounding is to be done, which takes several paths."""
        upper, lower, sure = self.rules.order.T
        crossed = samples[..., upper[sure == HELD]] < samples[..., lower[sure == HELD]]
        below = (samples.min((0, 1, 2)) < 0) & (self.rules.nonnegative > ABSENT)
        return bool(self.resting.any() or below.any() or crossed.any())

    def apply(
        self, samples: np.ndarray, origins: np.ndarray, seed: int, own_zeros: bool, joint: bool
    ) -> None:
        """Change samples [path, origin, step, column] in place.

        With `own_zeros`, a value below zero is the model's way to draw a zero. Without `joint`
        the paths are no ensemble of one forecast, and each is mended alone.
        """
        rng = np.random.default_rng([seed, len(self.values) - int(origins[0]), samples.shape[2]])
        joint = joint and len(samples) >= LEAST_ENSEMBLE
        size = max(1, _BLOCK_CELLS // (samples[..., 0].size + 200 * len(origins)))
        for start in range(0, samples.shape[3], size):
            at = slice(start, start + size)
            block = samples[..., at]
            floored = (self.rules.nonnegative[at] > ABSENT) & _within(origins, self.negative_at[at])
            doubtful = (self.rules.nonnegative[at] == HELD) & (block.min((0, 1, 2)) < 0)
            if joint and doubtful.any():
                floored[..., doubtful] &= ~_heading_past(block[..., doubtful])
            rests, exact = self.resting[at], np.zeros(block.shape[1:], bool)
            busy = rests | (floored & (block.min(0) < 0)).any((0, 1))
            if joint and (rests if own_zeros else busy).any():
                chance = np.zeros(block.shape[1:])
                chance[..., rests] = self._chance(block, origins, at)
                exact = chance > (_SURE_ZERO if own_zeros else 0)
                cells = exact if own_zeros else exact | (floored & (block.min(0) < 0))
                above = np.broadcast_to(floored, cells.shape)[cells]
                block[:, cells] = _with_zeros(block[:, cells], chance[cells], above, rng)
            np.maximum(block, np.where(floored, 0.0, -np.inf), out=block)
            ticks = self.rules.tick[at] * _within(origins, self.off_tick_at[at])
            if ticks.any():
                _round(block, ticks, exact, rng)
        self._order(samples, origins, joint)

    def _chance(self, block: np.ndarray, origins: np.ndarray, at: slice) -> np.ndarray:
        rests, leads = self.resting[at], np.arange(block.shape[2])
        if not rests.any():
            return np.zeros((*block.shape[1:3], 0))
        first = max(0, int(origins.min()) - rows_read(self.seasons))
        history = self.values[first : origins.max(), at][:, rests]
        chance = chance_of_zero(
            history, origins - first, leads, self.seasons, self.rules.zero_weights
        )
        # The last days' zeros say little of another time of year. There the model may know better.
        far = block[:, :, self.horizon :][..., rests]
        chance[:, self.horizon :] *= np.abs(far.mean(0)) <= 2 * far.std(0)
        return chance

    def _order(self, samples: np.ndarray, origins: np.ndarray, joint: bool) -> None:
        """Of two columns that cross, the one that bounds more others gives way, as a High does."""
        order = self.rules.order
        if len(order) == 0:
            return
        active = _within(origins, self.disorder_at)
        doubtful = order[:, 2] == HELD
        if joint and doubtful.any():
            gaps = samples[..., order[doubtful, 0]] - samples[..., order[doubtful, 1]]
            active[..., doubtful] &= ~_heading_past(gaps)
        columns = samples.shape[3]
        below, above = (np.bincount(order[:, side], minlength=columns) for side in (0, 1))
        lowest_first = np.argsort(below[order[:, 0]] - above[order[:, 0]], kind="stable")
        for pair in np.flatnonzero(below[order[:, 1]] == 0):
            upper, lower = (samples[..., column] for column in order[pair, :2])
            if above[order[pair, 1]] == below[order[pair, 0]] == 1:  # a lone pair swaps
                crossed = (upper < lower) & active[..., pair]
                upper[crossed], lower[crossed] = lower[crossed], upper[crossed]
            np.minimum(lower, upper, out=lower, where=active[..., pair])
        for pair in [*lowest_first, *lowest_first]:
            upper, lower = (samples[..., column] for column in order[pair, :2])
            np.maximum(upper, lower, out=upper, where=active[..., pair])


def _within(origins: np.ndarray, broken_at: np.ndarray) -> np.ndarray:
    """[origin, 1, rule]."""
    return origins[:, None, None] <= broken_at


def _heading_past(distance: np.ndarray) -> np.ndarray:
    """[origin, 1, rule]: the middle path of [path, origin, step, rule] makes for the bound."""
    middle = np.median(distance, 0)
    steps = max(1, middle.shape[1] // 4)
    early, late = middle[:, :steps].mean(1), middle[:, -steps:].mean(1)
    return ((late < 0.5 * early) | (middle.min(1) < 0))[:, None]


def _with_zeros(
    cells: np.ndarray, chance: np.ndarray, floored: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """[path, cell]. The paths nearest to zero go there, and the others make up the mean."""
    paths = len(cells)
    nearness = np.where(floored, cells, np.abs(cells))
    # Shuffled first, so that ties do not make the same paths zero at every step.
    shuffle = rng.permuted(np.broadcast_to(np.arange(paths)[:, None], cells.shape), axis=0)
    ranks = np.lexsort((shuffle, nearness), axis=0).argsort(0)
    kept = ranks + rng.random(len(chance)) >= chance * paths
    values = np.where(floored, cells.clip(0), cells) * kept
    wanted, total = cells.sum(0), values.sum(0)
    stretch = (wanted / np.maximum(total, 1e-300)).clip(0, _MOST_STRETCH)
    shift = (wanted - total) / np.maximum(kept.sum(0), paths / _MOST_STRETCH)
    return np.where(floored, values * stretch, (values + shift) * kept)


def _round(
    block: np.ndarray, ticks: np.ndarray, exact: np.ndarray, rng: np.random.Generator
) -> None:
    """To the nearest tick; but by chance in the `exact` cells, whose mean may be below one tick."""
    per_unit = 1 / np.where(ticks > 0, ticks, 1.0)
    # Dividing by 100 gives the double that "0.07" is read as, and multiplying by 0.01 does not.
    per_unit = np.where(np.abs(per_unit - np.rint(per_unit)) < 1e-6, np.rint(per_unit), per_unit)
    steps = block * per_unit
    steps[:, exact] += rng.uniform(-0.5, 0.5, (len(block), int(exact.sum())))
    np.rint(steps, out=steps)
    rounded = np.where(ticks >= 1, steps * ticks, steps / per_unit) + 0.0  # no negative zero
    np.copyto(block, rounded, where=ticks > 0)
