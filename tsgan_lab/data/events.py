"""Integer codes for the ways in which a special day can recur: its date, Easter, payday and so on.

Rows that share a code are occurrences of one possible event. Whether it is one is for a model to
find out. Saved models depend on these codes.
"""

import re
import zlib
from functools import lru_cache

import numpy as np
import pandas as pd
from dateutil.easter import easter
from numpy.typing import NDArray

from tsgan_lab.data.calendar import DAY, SATURDAY, Days, check_country

NO_EVENT = -1
DAY_NUMBER, CLOCK, CODES = 0, 1, slice(2, None)  # the columns of `event_codes`
_MONTH_DAYS = 28  # a step of this many days or more counts in months
# The days around a moving holiday that it may affect: Carnival is 48 before Easter, and Corpus
# Christi 60 after. Weeks and months count the row that holds it and its two neighbours at least.
_EASTER_REACH, _HOLIDAY_REACH = 64, 7
_REFERENCE_YEARS = range(2015, 2025)  # a holiday moves if its date varies by over a week in these
_NAME_CODES = 1_000_003

Codes = NDArray[np.int64]


def event_codes(index: pd.DatetimeIndex, step: pd.Timedelta, country: str | None) -> Codes:
    """[row, 2 + kind]: the local day since 1970, and the steps by which the clock is ahead of UTC.

    Then comes a code of each kind, or `NO_EVENT`:

    For any step:   the steps since Easter, and since the nearest other moving holiday of `country`
    Under a month:  the step of the month, counted from its start and from its end
    Up to a day:    the date; the n-th such weekday of its month; the n-th last
    Weeks:          the week of the year, counted from its end
    Months:         the number of weekend days in the month, and of its days
    """
    clock = index.tz_localize(None).to_numpy()
    days, day_of_row = np.unique(clock.astype("datetime64[D]"), return_inverse=True)
    dates, length = pd.DatetimeIndex(days), max(1, step // DAY)
    month = days.astype("datetime64[M]")
    first, following = month.astype(days.dtype), (month + 1).astype(days.dtype)
    years = range(dates.year[0] - 1, dates.year[-1] + 2)
    easters = {np.datetime64(easter(year), "D"): 0 for year in years}
    holidays = _moving_holidays(check_country(country), years) if country else {}
    codes = [
        _steps_since(days, easters, _EASTER_REACH, length),
        _steps_since(days, holidays, _HOLIDAY_REACH, length),
    ]
    if length >= _MONTH_DAYS:
        weekend_days = np.busday_count(first, following, weekmask="Sat Sun")
        codes += [weekend_days, dates.days_in_month]
    else:
        # A series of business days counts those, so that its first row of a month is always 0.
        counted = "1111100" if DAY < step < 2 * DAY else "1111111"
        ends = np.busday_count(first, days, counted), np.busday_count(days + 1, following, counted)
        codes += [count // length for count in ends]
    if length == 1:
        weekday = dates.month * 7 + dates.day_of_week
        codes += [
            (dates.month * 32 + dates.day) * 2 + (dates.day_of_week >= SATURDAY),
            weekday * 5 + (dates.day - 1) // 7,
            weekday * 5 + (dates.days_in_month - dates.day) // 7,
        ]
    elif length < _MONTH_DAYS:
        codes.append((365 + dates.is_leap_year - dates.day_of_year) // length)
    table = np.column_stack([days.astype(np.int64), np.zeros(len(days), np.int64), *codes])[
        day_of_row
    ]
    if index.tz is not None and step < DAY:
        table[:, CLOCK] = (clock - index.tz_convert(None).to_numpy()) // step.to_numpy()
    return table


def _steps_since(days: Days, holidays: dict[np.datetime64, int], reach: int, length: int) -> Codes:
    """A code for the nearest of `holidays` {day: its name's number} and the steps since it."""
    if not holidays:
        return np.full(len(days), NO_EVENT)
    dates = np.array(sorted(holidays))
    midpoints = dates[:-1] + np.diff(dates) // 2
    nearest = dates[np.searchsorted(midpoints, days)]
    names = np.array([holidays[day] for day in nearest])
    if length < _MONTH_DAYS:
        steps = (days - nearest).astype(np.int64) // length
    else:
        months = days.astype("datetime64[M]") - nearest.astype("datetime64[M]")
        steps = -(-months.astype(np.int64) // round(length / 30))
    most = max(1, reach // length)
    return np.where(np.abs(steps) <= most, names * (2 * most + 1) + steps + most, NO_EVENT)


def _moving_holidays(code: str, years: range) -> dict[np.datetime64, int]:
    """{first day: a number for its name} of those that follow a lunar calendar."""
    by_name: dict[str, list[int]] = {}
    for year in _REFERENCE_YEARS:
        for name, day in _first_days(code, year).items():
            by_name.setdefault(name, []).append(pd.Timestamp(day).day_of_year)
    moving = {name for name, days in by_name.items() if np.ptp(days) > 7}
    return {
        day: zlib.crc32(name.encode()) % _NAME_CODES
        for year in years
        for name, day in _first_days(code, year).items()
        if name in moving
    }


@lru_cache(maxsize=1024)
def _first_days(code: str, year: int) -> dict[str, np.datetime64]:
    """{a holiday's English name, without remarks such as "(estimated)": its first day}."""
    import holidays as holiday_library

    country, _, region = code.partition("-")
    calendar = holiday_library.country_holidays(
        country, subdiv=region or None, years=year, observed=False, language="en_US"
    )
    return {
        re.sub(r" \(.*", "", name): np.datetime64(day, "D")
        for day in sorted(calendar, reverse=True)
        for name in calendar.get_list(day)
    }
