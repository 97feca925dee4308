"""Typical years, whose months were each taken from another year."""

import calendar

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.notes import log

_DAY = pd.Timedelta(days=1)


def in_one_year(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Join rows that run on without a break, but for whole years between one month and the next."""
    if not 50 < len(times) <= 366 * 1440:
        return times
    steps = np.diff(times.asi8)
    step = pd.Timedelta(int(steps[0]), times.unit)
    breaks = np.flatnonzero(steps != steps[0])
    if not (
        0 < len(breaks) < 12 and pd.Timedelta(0) < step <= _DAY and len(times) * step <= 366 * _DAY
    ):
        return times
    due, found = times[breaks] + step, times[breaks + 1]
    # One leap forward may be two real periods.
    if not all(map(_same_but_for_the_year, due, found)) or (found.year != due.year).sum() < (
        1 if (found < due).any() else 2
    ):
        return times
    has_leap_day = ((times.month == 2) & (times.day == 29) & (times.hour > 0)).any()
    start = times[0].replace(year=common_year(times[0].year, bool(has_leap_day)))
    return pd.date_range(start, periods=len(times), freq=step, unit=times.unit)


def _same_but_for_the_year(due: pd.Timestamp, found: pd.Timestamp) -> bool:
    days = {(3, 1) if (t.month, t.day) == (2, 29) else (t.month, t.day) for t in (due, found)}
    return len(days) == 1 and days.pop()[1] == 1 and due.time() == found.time()


def common_year(first: int, has_leap_day: bool) -> int:
    """The first row's year, or the last before it whose February is as long as the file's."""
    year = next(y for y in range(first, first - 9, -1) if calendar.isleap(y) == has_leap_day)
    log.warning(f"The months come from several years, as in a typical year. All were dated {year}.")
    return year
