"""The record of what values each column of a table can take."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from tsgan_lab.data.schema.detection import off_tick

# The confidence in a property, in rising order. Saved models hold these numbers.
ABSENT = 0
UNTESTED = 1  # the training rows have it, but seldom came close to breaking it
TESTED = 2  # they have it, although they often came close
GIVEN = 3  # the user set it

_MAX_NAMED = 4  # columns or ticks in one line of `describe`
_MAX_NAMED_PAIRS = 8


@dataclass(frozen=True)
class ColumnSchema:
    """One array for each property. A saved model stores each under its field's name.

    Attributes:
        nonnegative: [column], the confidence that no value is below zero.
        tick: [column], the number of which every value is a multiple; 0 for none.
        tick_given: [column], True where the user set the tick.
        zeros: [column], the confidence that exact zeros occur. It is `UNTESTED` for a non-negative
            column that has not been zero yet.
        order: [pair, 3], a column, one that it is never below, and the confidence in that. Read
            it through `upper`, `lower` and `order_confidence`.
        ceiling: [column], the value that none is above; infinite for none.
        ceiling_given: [column], True where the user set the ceiling.
        rising: [column], the confidence that it never falls, as a meter's reading does not.
    """

    nonnegative: np.ndarray
    tick: np.ndarray
    tick_given: np.ndarray
    zeros: np.ndarray
    order: np.ndarray
    ceiling: np.ndarray
    ceiling_given: np.ndarray
    rising: np.ndarray

    @property
    def upper(self) -> np.ndarray:
        return self.order[:, 0]

    @property
    def lower(self) -> np.ndarray:
        return self.order[:, 1]

    @property
    def order_confidence(self) -> np.ndarray:
        return self.order[:, 2]

    def of_columns(self, columns: np.ndarray) -> Self:
        """The schema of a table of these columns. A column may recur, once for each member."""
        pairs = [
            (int(new_upper), int(new_lower), confidence)
            for upper, lower, confidence in self.order
            for new_upper, new_lower in zip(
                np.flatnonzero(columns == upper), np.flatnonzero(columns == lower), strict=False
            )
        ]
        per_column = [field.name for field in fields(ColumnSchema) if field.name != "order"]
        selected = {name: getattr(self, name)[columns] for name in per_column}
        return replace(self, order=order_array(pairs), **selected)

    def broken(self, samples: np.ndarray) -> dict[str, float]:
        """The share of rows [..., step, column] that break each kind of property that it has."""
        rows, capped = samples.reshape(-1, samples.shape[-1]), np.isfinite(self.ceiling)
        counters = samples[..., self.rising > ABSENT]
        falls = np.diff(counters, axis=-2, prepend=counters[..., :1, :]) < 0
        faults = {
            "negative": rows[:, self.nonnegative > ABSENT] < 0,
            "off_tick": off_tick(rows[:, self.tick > 0], self.tick[self.tick > 0]),
            "out_of_order": rows[:, self.upper] < rows[:, self.lower],
            "above_ceiling": rows[:, capped] > self.ceiling[capped],
            "falling": falls.reshape(len(rows), counters.shape[-1]),
        }
        return {kind: float(bad.any(1).mean()) for kind, bad in faults.items() if bad.size}

    def describe(self, names: Sequence[str]) -> list[str]:
        """One phrase for each kind of property, such as "never negative: 'load', 'wind'"."""

        def listed(chosen: np.ndarray) -> str:
            if chosen.all() and len(names) > _MAX_NAMED:
                return f"all {len(names):,} columns"
            columns = np.flatnonzero(chosen).tolist()
            return _abridged([repr(names[column]) for column in columns], _MAX_NAMED)

        kinds = {"never negative": self.nonnegative > ABSENT, "exact zeros": self.zeros > UNTESTED}
        kinds["never falling"] = self.rising > ABSENT
        for ceiling in np.unique(self.ceiling[np.isfinite(self.ceiling)])[:_MAX_NAMED]:
            kinds[f"never above {ceiling:g}"] = self.ceiling == ceiling
        ticks, counts = np.unique(self.tick[self.tick > 0], return_counts=True)
        for tick in ticks[np.argsort(-counts)][:_MAX_NAMED]:
            kinds["whole numbers" if tick == 1 else f"ticks of {tick:g}"] = self.tick == tick
        phrases = [f"{kind}: {listed(chosen)}" for kind, chosen in kinds.items() if chosen.any()]
        pairs = [f"{names[upper]!r} ≥ {names[lower]!r}" for upper, lower, _ in self.order]
        return [*phrases, f"order: {_abridged(pairs, _MAX_NAMED_PAIRS)}"] if pairs else phrases


def order_array(pairs: Sequence[tuple[int, int, int]]) -> np.ndarray:
    """`ColumnSchema.order` from (upper, lower, confidence) triples, of which there may be none."""
    return np.array(pairs, dtype=np.int64).reshape(-1, 3)


def _abridged(items: list[str], limit: int) -> str:
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more
