"""Where pandas 2 and pandas 3 treat times differently."""

from contextlib import suppress

import pandas as pd

_PANDAS_2 = pd.__version__.startswith("2.")


def in_usual_unit(times: pd.Index) -> pd.Index:
    """Under pandas 2, convert times to nanoseconds if these reach them, from 1677 to 2262.

    That is its own unit, and it compares and joins regular indexes of other units wrongly.
    """
    if _PANDAS_2 and isinstance(times, pd.DatetimeIndex):
        with suppress(pd.errors.OutOfBoundsDatetime):
            return times.as_unit("ns")
    return times


def is_fixed(step: pd.offsets.BaseOffset | None) -> bool:
    """True for a step of one length. A day follows the clock, though pandas 2 calls it a Tick."""
    return isinstance(step, pd.offsets.Tick) and not isinstance(step, pd.offsets.Day)
