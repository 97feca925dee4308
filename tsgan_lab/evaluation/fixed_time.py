"""`evaluation.at`: the time of day, the weekday, or both, at which a backtest's paths begin."""

import re
from datetime import time

import numpy as np
import pandas as pd

from tsgan_lab.errors import TsganError, list_briefly

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FORM = re.compile(r"([a-z]{3,})? ?(?:([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?)?")


def parse_at(text: str) -> tuple[int | None, time | None]:
    """The weekday (Monday is 0) and the time in "10:00", "Mon" or "Monday 10:00"."""
    if match := _FORM.fullmatch(text.strip().lower()):
        day, hour, minute, second = match.groups()
        clock = time(int(hour), int(minute), int(second or 0)) if hour else None
        weekday = next((n for n, name in enumerate(_WEEKDAYS) if name.startswith(day or "-")), None)
        if weekday is not None or (clock is not None and not day):
            return weekday, clock
    remedy = "write a time of day, a weekday or both, as in 10:00, Mon or 'Mon 10:00'"
    if text.isdigit():
        remedy += ". In a YAML file, put it in quotes: a bare 10:00 is read as the number 600"
    raise TsganError(remedy)  # `check_settings` puts the key and its value before this


def checked_at(text: str) -> str:
    """`text` itself, if it can be parsed: a validator for the config key."""
    parse_at(text)
    return text


def rows_at(index: pd.Index, text: str) -> np.ndarray:
    """The numbers of the rows at that time, by the local clock, and at most one in a day.

    A weekday alone means that day's first row. A time that a clock change repeats counts the first
    time round, and one that it skips has no row on that day.
    """
    if not isinstance(index, pd.DatetimeIndex):
        raise TsganError(
            f"A backtest at {text} needs dates, and these rows have none. Leave it out."
        )
    (weekday, clock), local = parse_at(text), index.tz_localize(None)
    matches = np.ones(len(index), dtype=bool)
    if weekday is not None:
        matches &= local.day_of_week == weekday
    if clock is not None:
        matches &= local.time == clock
    rows = np.flatnonzero(matches)
    if len(rows) == 0:
        found = list_briefly(local.strftime("%a %H:%M").unique().tolist())
        raise TsganError(f"No row of the data is at {text}. Name a time that it has: {found}.")
    return rows[~local[rows].normalize().duplicated()]
