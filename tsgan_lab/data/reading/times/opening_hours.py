"""Recognise data that exists only while a shop or a market is open."""

import numpy as np
import pandas as pd

_DAY = pd.Timedelta(days=1)
# The data must span about this many weeks, or days, to show which times are always closed.
_MIN_CYCLES = 3

# Opening hours have at least this many rows a day, within at most this share of the day.
_MIN_ROWS_PER_DAY = 4
_MAX_OPEN_SHARE = 0.75


def advice_on_opening_hours(times: pd.Index) -> str | None:
    """Return advice for a message if the sorted `times` skip the same hours each night, or None."""
    if not isinstance(times, pd.DatetimeIndex) or times[-1] - times[0] < 2 * _DAY:
        return None
    wall = times.tz_localize(None)
    clock = wall - wall.normalize()
    first, last = wall[clock.argmin()], wall[clock.argmax()]
    days = len(wall.normalize().unique())
    if len(wall) < _MIN_ROWS_PER_DAY * days or clock.max() - clock.min() > _MAX_OPEN_SHARE * _DAY:
        return None
    return (
        f"The values keep to opening hours, {first:%H:%M} to {last:%H:%M}. Set time_column=false "
        "to join those hours end to end, or resample=1D for a row a day."
    )


def is_closed(times: pd.DatetimeIndex, observed: pd.DatetimeIndex) -> np.ndarray:
    """A mask of the `times` whose place in the week, or in the day, is never `observed`."""
    span = observed[-1] - observed[0]
    cycle = next((c for c in (7 * _DAY, _DAY) if span >= _MIN_CYCLES * c - _DAY), None)
    if cycle is None or len(times) < 2 or _DAY % (times[1:] - times[:-1]).median():
        return np.zeros(len(times), bool)

    def place(index: pd.DatetimeIndex) -> pd.TimedeltaIndex:
        return (index.tz_localize(None) - pd.Timestamp(0)) % cycle

    return ~place(times).isin(place(observed))
