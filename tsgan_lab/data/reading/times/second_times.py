"""Recognise a column of numbers that states the rows' time once more, in whole or in part."""

import re

import numpy as np
import pandas as pd

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.times.date_parts import names_a_part

_HOUR, _DAY, _YEAR = 3600, 86_400, 31_557_600  # in seconds
# The units in which a column may count elapsed time, in seconds: from nanoseconds to days.
_UNITS = np.array([1e-9, 1e-6, 1e-3, 1, 60, _HOUR, _DAY])
_OTHER_NAMES = re.compile(
    r"weekday|dow|dayof|wochentag|julian|\b(?:m?jd|jday|yday|mnth|elapsed|hours|seconds|excel)\b"
)

# The rows that are compared, picked at random so that they keep no one time of day.
_SAMPLE_ROWS = 200
# The share of them that must agree. The rest allows for hour 24, week 53 and the like.
_MIN_AGREEING_SHARE = 0.9
# Without a telling name, a column must take this many values to agree by more than chance.
_MIN_UNNAMED_VALUES = 7


class TimeSample:
    """Some rows' times, in each of the forms in which a column could repeat them."""

    def __init__(self, times: pd.DatetimeIndex) -> None:
        count = min(len(times), _SAMPLE_ROWS)
        self.rows = np.random.default_rng(0).choice(len(times), count, replace=False)
        wall = times[self.rows].tz_localize(None).as_unit("us")
        self.seconds = wall.asi8 / 1e6
        distances = np.diff(times[: _SAMPLE_ROWS**2].unique().sort_values().as_unit("us").asi8)
        self.step = float(np.median(distances)) / 1e6 if len(distances) else _DAY
        clock = self.seconds % _DAY
        date = wall.year.to_numpy(float) * 10**4 + wall.month * 100 + wall.day
        hhmm = wall.hour * 100 + wall.minute
        self.years = wall.year + (wall.day_of_year - 1 + clock / _DAY) / 365.25
        # (values, length of their cycle, an hour in their unit). A part may count from any start,
        # and in a zone with daylight saving time it may be an hour off for half of the year.
        self.cycles = [
            (wall.quarter, 4, 0),
            (wall.month, 12, 0),
            (wall.isocalendar().week, 53, 0),
            (wall.day_of_year, 366, 0),
            (wall.day, 31, 0),
            (wall.day_of_week, 7, 0),
            (wall.hour, 24, 1),
            (clock / _HOUR, 24, 1),
            (clock / self.step, _DAY / self.step, _HOUR / self.step),
            (hhmm, 2400, 100),
            (wall.minute, 60, 0),
            (wall.second, 60, 0),
        ]
        minutes = date * 10**4 + hhmm
        packed = [minutes // 100**n for n in range(5)] + [minutes * 100 + wall.second]
        self.packed = np.array(packed, float)  # from 2024 to 20240131134500

    def is_repeated_by(self, name: str, numbers: np.ndarray, trusts_values: bool) -> bool:
        """True if `numbers`, one per row of the table, are the time or a part of it.

        Unless `trusts_values`, the column's name must suggest so too.
        """
        numbers, words = numbers[self.rows], names.as_words(name)
        if np.isnan(numbers).any():
            return False
        is_named = bool(
            names.suggests_time(name) or names_a_part(name) or _OTHER_NAMES.search(words)
        )
        distinct = len(np.unique(numbers))
        # A constant `min` or `mm` is more likely a minimum or a dry spell than a minute.
        if distinct == 1 and words in ("min", "mm"):
            return False
        if not is_named and not (trusts_values and distinct > 1):
            return False
        if (self.packed == numbers).mean(axis=1).max() >= _MIN_AGREEING_SHARE:
            return True
        if not is_named and distinct < _MIN_UNNAMED_VALUES:
            return False
        return self._is_part(numbers, distinct) or (distinct > 2 and self._is_elapsed(numbers))

    def _is_part(self, numbers: np.ndarray, distinct: int) -> bool:
        for part, cycle, hour in self.cycles:
            if cycle > 1 and numbers.min() >= 0 and numbers.max() <= cycle:
                shifts = (numbers - np.asarray(part, float)) % cycle
                # Few values would agree with a shifted part by chance.
                is_varied = distinct >= _MIN_UNNAMED_VALUES
                usual = np.sort(shifts)[len(shifts) // 2] if is_varied else 0
                misses = np.abs((shifts - usual + cycle / 2) % cycle - cycle / 2)
                agrees = (misses < 0.01) | (is_varied & (np.abs(misses - hour) < 0.01))
                if agrees.mean() >= _MIN_AGREEING_SHARE:
                    return True
        return False

    def _is_elapsed(self, numbers: np.ndarray) -> bool:
        """True for an epoch count, Excel's days, a logger's running time, or a decimal year."""
        if np.abs(numbers - self.years).max() * _YEAR <= max(self.step, 2 * _DAY):
            return True
        lags = numbers * _UNITS[:, None] - self.seconds  # [unit, row]
        lags -= lags.min(axis=1, keepdims=True)
        misses = np.minimum(lags, np.abs(lags - _HOUR))  # the clocks may have changed
        return bool((misses.max(axis=1) <= self.step / 10).any())
