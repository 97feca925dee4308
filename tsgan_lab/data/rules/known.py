"""The value rules, where some cells of a forecast are known. Tables here are [step, column]."""

import numpy as np
import pandas as pd

from tsgan_lab.data.rules.projection import ConstraintProjector
from tsgan_lab.data.schema.columns import ABSENT
from tsgan_lab.data.schema.detection import off_tick

# A tick below this share of a column's range is only the precision that its file was written with.
_FINE_TICK = 1e-3


def breaches(projector: ConstraintProjector, known: np.ndarray) -> dict[str, np.ndarray]:
    """By its key under `data.rules`: the `known` cells after the history that break a rule."""
    rules, history, rows = projector.rules, projector.history, len(projector.history)
    spread = np.fmax.reduce(history) - np.fmin.reduce(history)
    coarse = (rules.tick > 0) & (rules.tick_given | (rules.tick >= _FINE_TICK * spread))
    ticks = np.where(coarse & (projector.first_off_tick == rows), rules.tick, np.inf)
    last = pd.DataFrame(history).ffill().to_numpy()[-1:]
    earlier = np.fmax.accumulate(np.concatenate([last, known[:-1]]))
    crossed = np.zeros(known.shape, bool)
    for upper, lower, _ in rules.order[projector.first_crossing == rows]:
        crossed[:, upper] |= known[:, upper] < known[:, lower]
    return {
        "nonnegative": (known < 0)
        & (rules.nonnegative > ABSENT)
        & (projector.first_negative == rows),
        "ceiling": (known > rules.ceiling) & (projector.first_above_ceiling == rows),
        "tick": off_tick(known, ticks),
        "rising": (known < earlier) & (rules.rising > ABSENT) & (projector.first_fall == rows),
        "order": crossed,
    }


def pin_known(
    samples: np.ndarray, known: np.ndarray, projector: ConstraintProjector | None, origin: int
) -> None:
    """Put the `known` cells into paths [path, step, column], and move the others to agree.

    A counter stays between its known readings, and a column on its side of a known one.
    """
    if projector is not None:
        rules, end = projector.rules, min(origin + len(known), len(projector.history))
        rising = (rules.rising > ABSENT) & (projector.first_fall >= end)
        low = np.where(rising, pd.DataFrame(known).ffill(), known)
        high = np.where(rising, pd.DataFrame(known).bfill(), known)
        for upper, lower, _ in rules.order[projector.first_crossing >= end]:
            low[:, upper] = np.fmax(low[:, upper], low[:, lower])
            high[:, lower] = np.fmin(high[:, lower], high[:, upper])
        np.fmin(np.fmax(samples, low, out=samples), high, out=samples)
    np.copyto(samples, known, where=~np.isnan(known))
