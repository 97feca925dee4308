"""Date a typical meteorological year, whose months come from different years, in one year."""

import calendar

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.notes import log

_DAY = pd.Timedelta(days=1)

# A typical year has more rows than this, and at most one a minute.
_MIN_ROWS = 50
_MAX_ROWS = 366 * 1440


def redate_typical_year(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Redate times that are regular except that the year jumps between months.

    `1995-01-31 23:00` followed by `2003-02-01 00:00` is such a jump. Other times are returned as
    they are.
    """
    if not _MIN_ROWS < len(times) <= _MAX_ROWS:
        return times
    steps = np.diff(times.asi8)
    step = pd.Timedelta(int(steps[0]), times.unit)
    breaks = np.flatnonzero(steps != steps[0])
    if not (
        0 < len(breaks) < 12 and pd.Timedelta(0) < step <= _DAY and len(times) * step <= 366 * _DAY
    ):
        return times
    expected, found = times[breaks] + step, times[breaks + 1]
    # A single jump forward may be two real periods, so it takes two jumps, or one backward.
    if not all(map(_same_but_for_the_year, expected, found)) or (
        found.year != expected.year
    ).sum() < (1 if (found < expected).any() else 2):
        return times
    has_leap_day = ((times.month == 2) & (times.day == 29) & (times.hour > 0)).any()
    start = times[0].replace(year=common_year(times[0].year, bool(has_leap_day)))
    return pd.date_range(start, periods=len(times), freq=step, unit=times.unit)


def _same_but_for_the_year(expected: pd.Timestamp, found: pd.Timestamp) -> bool:
    days = {(3, 1) if (t.month, t.day) == (2, 29) else (t.month, t.day) for t in (expected, found)}
    return len(days) == 1 and days.pop()[1] == 1 and expected.time() == found.time()


def common_year(first: int, has_leap_day: bool) -> int:
    """Return `first`, or the last year before it whose February is as long as the file's; warn."""
    year = next(y for y in range(first, first - 9, -1) if calendar.isleap(y) == has_leap_day)
    log.warning(f"The months come from several years, as in a typical year. All were dated {year}.")
    return year
