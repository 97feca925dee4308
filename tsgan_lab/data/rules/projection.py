"""Make sample paths keep the value rules, and keep the paths' mean where that is possible.

The steps are exact zeros and the floor, rounding to the tick, the ceiling, the rise of a counter,
and then the order between columns. The thresholds were chosen by trial.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsgan_lab.data.rules.lifting import heads_past_bound
from tsgan_lab.data.rules.rules import Rules
from tsgan_lab.data.rules.zeros import chance_of_zero, rows_read
from tsgan_lab.data.schema.columns import ABSENT, GIVEN, UNTESTED
from tsgan_lab.data.schema.detection import off_tick, without_gap_codes

LEAST_ENSEMBLE = 16  # fewer paths say too little of their mean, and are only clipped
_BLOCK_CELLS = 2_000_000  # columns are processed in blocks of this size, which bounds the memory
_HISTORY_CELLS = 200  # roughly what `chance_of_zero` reads for each origin and column
_NEAR_CERTAIN = 0.97  # a model that draws its own zeros gets more only above this chance
_MAX_STRETCH = 4.0  # the most by which the paths that are not zero make up for those that are
_SURE_SDS = 4  # paths this far from zero know better, as from a covariate that ends a stock-out
_NEAR_ZERO_SDS = 2  # past the trained horizon, zeros need the paths' mean this near to zero


@dataclass(frozen=True)
class ConstraintProjector:
    """The rules as they apply to forecasts from one history.

    A rule that the user did not give ends at the first row of the history that breaks it.
    """

    rules: Rules
    history: np.ndarray  # [row, column], in the user's units
    seasons: tuple[int, ...]
    horizon: int  # the trained one
    # The first row that breaks each rule, or else the history's length.
    first_negative: np.ndarray  # [column]
    first_off_tick: np.ndarray  # [column]
    first_crossing: np.ndarray  # [pair]
    first_above_ceiling: np.ndarray  # [column]
    first_fall: np.ndarray  # [column]
    first_zero: np.ndarray  # [column]; likewise, of the columns whose rules allow exact zeros
    readings: np.ndarray  # [row, rising column]: the last value up to each row

    @classmethod
    def on(
        cls, rules: Rules, values: np.ndarray, seasons: tuple[int, ...], horizon: int
    ) -> "ConstraintProjector":
        """The projector for the history `values` [row, column], with NaN for gaps."""

        def first_row(broken: np.ndarray, given: np.ndarray) -> np.ndarray:
            return np.where(broken.any(0) & ~given, broken.argmax(0), len(values))

        values = without_gap_codes(values) if rules.firm else values
        rising, falls = rules.rising > ABSENT, np.zeros(values.shape, bool)
        readings = pd.DataFrame(values[:, rising]).ffill().to_numpy()
        falls[1:, rising] = readings[1:] < readings[:-1]
        ticks = np.where(rules.tick > 0, rules.tick, np.inf)
        first_off_tick = [
            first_row(off_tick(values[:, columns], ticks[columns]), rules.tick_given[columns])
            for columns in _blocks(len(ticks), len(values))
        ]
        crossed = values[:, rules.upper] < values[:, rules.lower]
        return cls(
            rules,
            values,
            seasons,
            horizon,
            first_negative=first_row(values < 0, rules.nonnegative == GIVEN),
            first_off_tick=np.concatenate(first_off_tick),
            first_crossing=first_row(crossed, rules.order_confidence == GIVEN),
            first_above_ceiling=first_row(values > rules.ceiling, rules.ceiling_given),
            first_fall=first_row(falls, rules.rising == GIVEN),
            first_zero=first_row(values == 0, rules.zeros == ABSENT),
            readings=readings,
        )

    @property
    def resting(self) -> np.ndarray:
        """[column]: True if the rules allow exact zeros and the history has one."""
        return self.first_zero < len(self.history)

    def lifted(self) -> dict[str, np.ndarray]:
        """By its key under `data.rules`: the columns in which the history breaks a rule."""
        rows, rules = len(self.history), self.rules
        columns = {
            "nonnegative": np.flatnonzero(
                (self.first_negative < rows) & (rules.nonnegative > ABSENT)
            ),
            "tick": np.flatnonzero(self.first_off_tick < rows),
            "ceiling": np.flatnonzero(self.first_above_ceiling < rows),
            "rising": np.flatnonzero(self.first_fall < rows),
            "order": np.unique(rules.order[self.first_crossing < rows, :2]),
        }
        return {key: broken for key, broken in columns.items() if len(broken)}

    def needs_ensemble(self, samples: np.ndarray, origins: np.ndarray) -> bool:
        """True if zeros, a floor or an untested order apply, which take several paths to judge."""
        rules = self.rules
        untested = rules.order_confidence == UNTESTED
        crossed = samples[..., rules.upper[untested]] < samples[..., rules.lower[untested]]
        negative = (samples.min((0, 1, 2)) < 0) & (rules.nonnegative > ABSENT)
        return bool((self.first_zero < origins.max()).any() or negative.any() or crossed.any())

    def apply(
        self,
        samples: np.ndarray,
        origins: np.ndarray,
        seed: int,
        own_zeros: bool,
        joint: bool,
        later_rows: int = 0,
    ) -> None:
        """Make the samples keep the rules, in place.

        Args:
            samples: [path, origin, step, column], in the user's units.
            origins: [origin], the row of the history at which each forecast starts.
            seed: For the choice of the paths that become zero, and for stochastic rounding.
            own_zeros: True if the model draws its own zeros, as values at or below zero.
            joint: True if the paths are an ensemble of one forecast, whose mean is to be kept.
                Otherwise each path is corrected alone.
            later_rows: As in `Predictor`.
        """
        from_end = len(self.history) + later_rows - int(origins[0])
        rng = np.random.default_rng([seed, from_end, samples.shape[2]])
        joint = joint and len(samples) >= LEAST_ENSEMBLE
        cells_per_column = samples[..., 0].size + _HISTORY_CELLS * len(origins)
        for columns in _blocks(samples.shape[3], cells_per_column):
            block = samples[..., columns]
            floored = self._floored(block, origins, columns, joint)
            negative = floored & (block.min(0) < 0)  # [origin, step, column], as the masks below
            resting, with_zeros = self.resting[columns], np.zeros(block.shape[1:], bool)
            if joint and (resting.any() or (negative.any() and not own_zeros)):
                chance = np.zeros(block.shape[1:])
                chance[..., resting] = self._chance_of_zero(block, origins, columns)
                with_zeros = chance > (_NEAR_CERTAIN if own_zeros else 0)
                cells = with_zeros if own_zeros else with_zeros | negative
                has_floor = np.broadcast_to(floored, cells.shape)[cells]
                block[:, cells] = _insert_zeros(block[:, cells], chance[cells], has_floor, rng)
            np.maximum(block, np.where(floored, 0.0, -np.inf), out=block)
            ticks = self.rules.tick[columns] * _in_force(origins, self.first_off_tick[columns])
            if ticks.any():
                _round_to_ticks(block, ticks, with_zeros, rng)
        self._clip_to_ceilings(samples, origins)
        self._restore_rise(samples, origins)
        self._restore_order(samples, origins, joint)

    def _floored(
        self, block: np.ndarray, origins: np.ndarray, columns: slice, joint: bool
    ) -> np.ndarray:
        """[origin, 1, column]: True where the floor at zero applies."""
        confidence = self.rules.nonnegative[columns]
        floored = (confidence > ABSENT) & _in_force(origins, self.first_negative[columns])
        in_question = (confidence == UNTESTED) & (block.min((0, 1, 2)) < 0)
        if joint and not self.rules.firm and in_question.any():
            floored[..., in_question] &= ~heads_past_bound(block[..., in_question])
        return floored

    def _chance_of_zero(self, block: np.ndarray, origins: np.ndarray, columns: slice) -> np.ndarray:
        """[origin, step, resting column]."""
        resting, leads = self.resting[columns], np.arange(block.shape[2])
        if not resting.any():
            return np.zeros((*block.shape[1:3], 0))
        first = max(0, int(origins.min()) - rows_read(self.seasons))
        history = self.history[first : origins.max(), columns][:, resting]
        chance = chance_of_zero(
            history, origins - first, leads, self.seasons, self.rules.zero_weights
        )
        # The last days' zeros say little of another time of year. There the model may know better.
        paths = block[..., resting]
        within = _SURE_SDS if self.rules.firm else np.inf
        sds = np.where(leads < self.horizon, within, _NEAR_ZERO_SDS)[:, None]
        chance *= np.abs(paths.mean(0)) / sds <= paths.std(0)
        return chance

    def _clip_to_ceilings(self, samples: np.ndarray, origins: np.ndarray) -> None:
        """A column that is never above another shares that one's ceiling."""
        rules = self.rules
        if np.isinf(rules.ceiling).all():
            return
        ceilings = np.where(_in_force(origins, self.first_above_ceiling), rules.ceiling, np.inf)
        ordered = _in_force(origins, self.first_crossing)
        for pair, (upper, lower, _) in enumerate(rules.order):
            own = ceilings[..., lower]
            np.minimum(own, ceilings[..., upper], out=own, where=ordered[..., pair])
        np.minimum(samples, ceilings, out=samples)

    def _restore_rise(self, samples: np.ndarray, origins: np.ndarray) -> None:
        """Sort each path of a counter, and start it no lower than the last reading.

        Sorting keeps the values that a path takes. A running maximum would lift every dip, and so
        drift upwards.
        """
        rising = self.rules.rising > ABSENT
        counters = samples[..., rising]
        ordered = np.fmax(np.sort(counters, axis=2), self.readings[origins - 1, None])
        samples[..., rising] = np.where(
            _in_force(origins, self.first_fall[rising]), ordered, counters
        )

    def _restore_order(self, samples: np.ndarray, origins: np.ndarray, joint: bool) -> None:
        """Of two columns that cross, the outer one moves: a Low falls, and a High rises.

        Two columns that are ordered only with each other swap their values.
        """
        uppers, lowers = self.rules.upper, self.rules.lower
        if len(uppers) == 0:
            return
        active = _in_force(origins, self.first_crossing)
        untested = self.rules.order_confidence == UNTESTED
        if joint and untested.any():
            gaps = samples[..., uppers[untested]] - samples[..., lowers[untested]]
            active[..., untested] &= ~heads_past_bound(gaps)
        # For each column, how many others lie below it, and how many above.
        below, above = (np.bincount(side, minlength=samples.shape[3]) for side in (uppers, lowers))
        for pair in np.flatnonzero(below[lowers] == 0):
            upper, lower = samples[..., uppers[pair]], samples[..., lowers[pair]]
            if above[lowers[pair]] == below[uppers[pair]] == 1:
                crossed = (upper < lower) & active[..., pair]
                upper[crossed], lower[crossed] = lower[crossed], upper[crossed]
            np.minimum(lower, upper, out=lower, where=active[..., pair])
        lowest_first = np.argsort(below[uppers] - above[uppers], kind="stable")
        for pair in [*lowest_first, *lowest_first]:  # raising a column can undo an earlier pair
            upper, lower = samples[..., uppers[pair]], samples[..., lowers[pair]]
            np.maximum(upper, lower, out=upper, where=active[..., pair])


def _blocks(columns: int, cells_per_column: int) -> list[slice]:
    size = max(1, _BLOCK_CELLS // cells_per_column)
    return [slice(start, start + size) for start in range(0, columns, size)]


def _in_force(origins: np.ndarray, first_broken: np.ndarray) -> np.ndarray:
    """[origin, 1, rule]: True if no row before the origin breaks the rule."""
    return origins[:, None, None] <= first_broken


def _insert_zeros(
    cells: np.ndarray, chance: np.ndarray, floored: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """In each cell of [path, cell], set the share `chance` of paths that is nearest zero to zero.

    The other paths restore the cell's mean: they are clipped and scaled if it is `floored`, and
    shifted if it is not.
    """
    paths = len(cells)
    distance = np.where(floored, cells, np.abs(cells))
    # Ties are broken at random, or else the same paths would be zero at every step.
    shuffle = rng.permuted(np.broadcast_to(np.arange(paths)[:, None], cells.shape), axis=0)
    ranks = np.lexsort((shuffle, distance), axis=0).argsort(0)
    nonzero = ranks + rng.random(len(chance)) >= chance * paths
    values = np.where(floored, cells.clip(0), cells) * nonzero
    target, total = cells.sum(0), values.sum(0)
    stretch = (target / np.maximum(total, 1e-300)).clip(0, _MAX_STRETCH)
    shift = (target - total) / np.maximum(nonzero.sum(0), paths / _MAX_STRETCH)
    return np.where(floored, values * stretch, (values + shift) * nonzero)


def _round_to_ticks(
    block: np.ndarray, ticks: np.ndarray, stochastic: np.ndarray, rng: np.random.Generator
) -> None:
    """Round in place to the nearest tick.

    The `stochastic` cells are rounded up or down at random, which keeps a mean below one tick.
    """
    per_unit = 1 / np.where(ticks > 0, ticks, 1.0)
    # Dividing by 100 gives the double that "0.07" is read as, and multiplying by 0.01 does not.
    per_unit = np.where(np.abs(per_unit - np.rint(per_unit)) < 1e-6, np.rint(per_unit), per_unit)
    steps = block * per_unit
    steps[:, stochastic] += rng.uniform(-0.5, 0.5, (len(block), int(stochastic.sum())))
    np.rint(steps, out=steps)
    rounded = np.where(ticks >= 1, steps * ticks, steps / per_unit) + 0.0  # no negative zero
    np.copyto(block, rounded, where=ticks > 0)
