"""The rules of a table's columns, as arrays that are saved with a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

# How sure a rule is. One that merely held gives way to a forecast that is heading past it, and any
# but a given one gives way to a history that breaks it.
ABSENT, HELD, TESTED, GIVEN = range(4)
_SHOWN = 4


@dataclass(frozen=True)
class Rules:
    nonnegative: np.ndarray  # [column], how sure
    tick: np.ndarray  # [column]; 0 for none
    tick_given: np.ndarray  # [column]
    zeros: np.ndarray  # [column], how sure: HELD if it could rest at zero, TESTED if it did
    order: np.ndarray  # [pair, 3]: the upper column, the lower one, and how sure
    zero_weights: np.ndarray  # of `zeros.chance_of_zero`

    def of_columns(self, columns: np.ndarray) -> "Rules":
        """For a table of these columns, in which one may recur: once for each member."""
        places = [np.flatnonzero(columns == column) for column in self.order[:, :2].ravel()]
        order = [
            (upper, lower, sure)
            for uppers, lowers, sure in zip(
                places[::2], places[1::2], self.order[:, 2], strict=True
            )
            for upper, lower in zip(uppers, lowers, strict=False)
        ]
        return replace(
            self,
            nonnegative=self.nonnegative[columns],
            tick=self.tick[columns],
            tick_given=self.tick_given[columns],
            zeros=self.zeros[columns],
            order=np.array(order, dtype=np.int64).reshape(-1, 3),
        )

    def broken(self, samples: np.ndarray) -> dict[str, float]:
        """For each kind of rule in force, the share of rows [..., column] that break it."""
        rows = samples.reshape(-1, samples.shape[-1])
        faults = {
            "negative": rows[:, self.nonnegative > ABSENT] < 0,
            "off_tick": off_tick(rows[:, self.tick > 0], self.tick[self.tick > 0]),
            "out_of_order": rows[:, self.order[:, 0]] < rows[:, self.order[:, 1]],
        }
        return {kind: float(bad.any(1).mean()) for kind, bad in faults.items() if bad.size}

    def describe(self, names: Sequence[str]) -> list[str]:
        def some(chosen: np.ndarray) -> str:
            if chosen.all() and len(names) > _SHOWN:
                return f"all {len(names):,} columns"
            picked = [repr(names[place]) for place in np.flatnonzero(chosen).tolist()]
            more = f" and {len(picked) - _SHOWN:,} more" if len(picked) > _SHOWN else ""
            return ", ".join(picked[:_SHOWN]) + more

        kinds = {"never negative": self.nonnegative > ABSENT, "exact zeros": self.zeros > HELD}
        ticks, counts = np.unique(self.tick[self.tick > 0], return_counts=True)
        for tick in ticks[np.argsort(-counts)][:_SHOWN]:
            kinds["whole numbers" if tick == 1 else f"ticks of {tick:g}"] = self.tick == tick
        found = [f"{kind}: {some(chosen)}" for kind, chosen in kinds.items() if chosen.any()]
        pairs = [f"{names[upper]!r} ≥ {names[lower]!r}" for upper, lower, _ in self.order]
        more = f" and {len(pairs) - 2 * _SHOWN} more" if len(pairs) > 2 * _SHOWN else ""
        return [*found, f"order: {', '.join(pairs[: 2 * _SHOWN])}{more}"] if pairs else found


def off_tick(values: np.ndarray, tick: np.ndarray | float) -> np.ndarray:
    """False for a gap."""
    steps = values / tick
    return np.abs(steps - np.rint(steps)) > 1e-6 + 1e-13 * np.abs(steps)
