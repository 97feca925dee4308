"""Build times from neighbouring columns whose names do not say which part of the time each is.

    110,2023,364,1830,7.43      a logger's number, year, day of the year, hhmm, a value

Each usual order of the parts is tried, and the one that gives the steadiest times wins.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.numeric import is_whole, numbers_in

DAY_OF_YEAR = "day of year"
_RANGES = {
    **{"year": (1700, 2100), "month": (1, 12), "day": (1, 31), DAY_OF_YEAR: (1, 366)},
    **{"hour": (0, 24), "minute": (0, 59), "second": (0, 59)},
    **{"hhmm": (0, 2400), "hhmmss": (0, 240_000)},
}
# Among equally steady readings, the earlier one in these lists wins.
_DATE_ORDERS = (
    ("year", DAY_OF_YEAR, "month", "day"),
    ("year", "month", "day", DAY_OF_YEAR),
    ("year", "month", "day"),
    ("day", "month", "year"),
    ("month", "day", "year"),
    ("year", DAY_OF_YEAR),
    (DAY_OF_YEAR, "year"),
)
_CLOCK_ORDERS = (
    *((), ("hour",), ("hour", "minute"), ("hour", "minute", "second")),
    *(("hhmm",), ("hhmm", "second"), ("hhmmss",)),
)

# The parts are sought among this many first columns.
_MAX_COLUMNS = 12
# Fewer rows cannot show that columns count as times do.
_MIN_ROWS = 5
# Over this share of the rows must follow the one before by the usual step.
_MIN_STEADY_SHARE = 0.7
# Rows that are checked before a whole column is parsed.
_QUICK_CHECK_ROWS = 20


@dataclass(frozen=True)
class UnnamedParts:
    times: pd.DatetimeIndex
    positions: dict[str, int]
    """The column of each part, such as {"year": 1, "day of year": 2, "hhmm": 3}."""


def find_unnamed_parts(table: Table, chosen: list[int]) -> UnnamedParts | None:
    """Read the `chosen` columns as the parts of a time. Without any, find such columns."""
    among = chosen or list(range(min(len(table.names) - 1, _MAX_COLUMNS)))
    if len(among) < 2 or (len(table) < _MIN_ROWS and not chosen):
        return None
    top = table.take(np.arange(min(len(table), _QUICK_CHECK_ROWS)))
    tops = {n: numbers_in(top, n) for n in among}
    if not any(_fits("year", numbers) for numbers in tops.values()):
        return None
    columns = {n: numbers_in(table, n) for n in among if is_whole(tops[n])}
    fitting = {(part, n) for part in _RANGES for n in columns if _fits(part, columns[n])}
    best, best_share = None, -1.0 if chosen else _MIN_STEADY_SHARE
    for date, clock, start in product(_DATE_ORDERS, _CLOCK_ORDERS, range(len(among))):
        positions = dict(zip(date + clock, among[start:], strict=False))
        is_complete = len(positions) == len(date + clock) >= len(chosen)
        if not is_complete or not fitting.issuperset(positions.items()):
            continue
        parts = {part: columns[n] for part, n in positions.items()}
        if (not chosen and _is_doubtful(parts)) or (times := _times(parts)) is None:
            continue
        if (share := _steady_share(times)) > best_share:
            best, best_share = UnnamedParts(pd.DatetimeIndex(times).as_unit("us"), positions), share
    return best


def _fits(part: str, numbers: np.ndarray) -> bool:
    low, high = _RANGES[part]
    return is_whole(numbers) and low <= numbers.min() and numbers.max() <= high


def _is_doubtful(parts: dict[str, np.ndarray]) -> bool:
    """True if a part stays too low to be sure of it: the days of a year may be months or weeks."""
    days = parts.get("day", parts.get(DAY_OF_YEAR, np.zeros(1)))
    if "hour" in parts and parts["hour"].max() < 12 and np.ptp(days):  # days that end before noon
        return True
    if "month" in parts or np.max(parts.get("hhmm", parts.get("hhmmss", 0))) > 100:
        return False
    return bool(parts[DAY_OF_YEAR].max() <= (12 if "hour" in parts else 53))


def _times(parts: dict[str, np.ndarray]) -> np.ndarray | None:
    """Add up the parts. None if a day does not exist, or if the parts contradict each other."""
    years = (parts["year"] - 1970).astype("datetime64[Y]")
    days = []
    if DAY_OF_YEAR in parts:
        days.append((years, years + (parts[DAY_OF_YEAR] - 1).astype("timedelta64[D]")))
    if "month" in parts:
        months = years + (parts["month"] - 1).astype("timedelta64[M]")
        days.append((months, months + (parts["day"] - 1).astype("timedelta64[D]")))
    dates = days[0][1]
    if any((day != dates).any() or (day.astype(span.dtype) != span).any() for span, day in days):
        return None
    packed = parts.get("hhmmss", parts.get("hhmm", np.zeros(len(dates))) * 100)
    hour, minute = parts.get("hour", packed // 10**4), parts.get("minute", packed // 100 % 100)
    second = parts.get("second", packed % 100)
    if minute.max() > 59 or second.max() > 59:
        return None
    if "hour" in parts and "minute" not in parts and (hour.min(), hour.max()) == (1, 24):
        hour = hour - 1  # as everywhere, hours that are numbered from 1 start at 00:00
    return dates + (hour * 3600 + minute * 60 + second).astype("timedelta64[s]")


def _steady_share(times: np.ndarray) -> float:
    """The share of the rows that follow the one before by the commonest step other than 0."""
    steps = np.diff(times).astype(np.int64)
    counts = np.unique(steps[steps != 0], return_counts=True)[1]
    return float(counts.max(initial=0) / max(len(steps), 1))
