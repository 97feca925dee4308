"""Build times from several columns: year, month and day, and a numbered hour or period.

Year,Month,Day,Hour       Date,Period
2024,1,31,13              2024-01-31,27
"""

import re

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.names import as_words
from tsgan_lab.data.reading.notes import log, quote
from tsgan_lab.data.reading.table import Table, factorize
from tsgan_lab.data.reading.times.dates import CENTURY_PIVOT, month_and_day, month_number
from tsgan_lab.data.reading.times.numeric import is_whole, numbers_in
from tsgan_lab.errors import TsganError

# The column names of each part, matched against `as_words(name)`.
_PART_NAMES = {
    "year": "year|yr|yy|yyyy|jahr|annee|anno|ano|jaar",
    "month": "month|mo|mon|mm|monat|mois|mes|mese|maand",
    "day": "day|dy|dd|tag|jour|dia|giorno|dag",
    "day of year": "doy|day of year",
    "week": "week|wk|kw|cw|woche|kalenderwoche|semaine|semana|(?:iso|calendar) ?week"
    "|week (?:no|number)",
    "quarter": "quarter|quartal|qtr",
    "hour": r"(?:\w+ )?(?:hour(?:s|end(?:ing)?|beginning)?|hr|hh|he|stunde|heure|ora|hora|uur"
    r"|period[eo]?|interval|time|zeit|uhrzeit|hhmm|sp)(?: \w+)?",
    "minute": "minutes?|min|mn|mi|mm",
    "second": "seconds?|sec|ss",
}

# Columns that are searched for month names.
_MAX_MONTH_COLUMNS = 12

# Rows, and distinct cells among them, that are checked for month names; and the share needed.
_SAMPLE_ROWS = 500
_SAMPLE_CELLS = 60
_MIN_MONTH_SHARE = 0.8
# In a column of hours, over this share of all (day, hour) pairs occurs.
_MIN_RECURRING_SHARE = 0.4
# 24:00:00, the highest number that can be a time of day.
_MAX_HHMMSS = 240_000
# More distinct values than this from 0 to 1 are fractions of a day, and not hours.
_MAX_HOUR_FRACTIONS = 8
# The periods of a 25-hour day. Higher numbers are hhmm or hhmmss if their digits allow it.
_MAX_QUARTER_HOURS = 100
# Markets' periods of 60, 30, 15 and 5 minutes.
_PERIODS_PER_DAY = (24, 48, 96, 288)


def find_part(table: Table, part: str, among: list[int]) -> int | None:
    """Return the first column in `among` that is named like `part`, such as "year", or None."""
    return next(
        (n for n in among if re.fullmatch(_PART_NAMES[part], as_words(table.names[n]))), None
    )


def names_a_part(name: str) -> bool:
    return any(re.fullmatch(pattern, as_words(name)) for pattern in _PART_NAMES.values())


def dates_from_parts(table: Table, among: list[int]) -> tuple[pd.DatetimeIndex, list[int]] | None:
    """Build dates from a year and a month (and day), day of year, ISO week or quarter.

    Returns the dates and the columns used, or None if most rows give no date.
    """
    year = find_part(table, "year", among)
    if year is None:
        return None
    finer = {
        part: find_part(table, part, among) for part in ("month", "day of year", "week", "quarter")
    }
    if finer["month"] is None:
        finer["month"] = next(
            (n for n in among[:_MAX_MONTH_COLUMNS] if holds_month_names(table, n)), None
        )
    part, position = next(((p, n) for p, n in finer.items() if n is not None), ("", None))
    if position is None:
        return None
    years = numbers_in(table, year)
    years = np.where(years < 100, years + np.where(years >= CENTURY_PIVOT, 1900, 2000), years)
    used = [year, position]
    months = days = np.ones(len(table))
    if part == "month":
        texts, row_codes = factorize(table.columns[position])
        found = [month_and_day(text) or (month_number(text, digits=True), 1) for text in texts]
        months, days = np.array(found, float)[row_codes].T
        if (day := find_part(table, "day", among)) is not None:
            days, used = numbers_in(table, day), [*used, day]
    elif part == "quarter":
        months = numbers_in(table, position) * 3 - 2
    fields = pd.DataFrame({"year": years, "month": months, "day": days}).clip(0, 9999).fillna(0)
    dates = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce")).as_unit("us")
    if part == "day of year":
        counts = numbers_in(table, position)
        dates += np.where((counts >= 1) & (counts <= 366), counts - 1, np.nan).astype(
            "timedelta64[D]"
        )
    elif part == "week":
        dates = _mondays(table, position, dates)
    if dates.isna().mean() > 0.5:
        return None
    if dates.hasnans:
        raise table.bad_cell(
            dates.isna().argmax(), used[-1], "gives no date with this row's year. Correct it."
        )
    return dates, used


def holds_month_names(table: Table, position: int) -> bool:
    """True if a column holds month names, or other named parts of a year such as Q1 or 5 Jan."""
    cells = [
        cell
        for cell in factorize(table.columns[position][:_SAMPLE_ROWS])[0][:_SAMPLE_CELLS]
        if cell
    ]
    named = (cell for cell in cells if not cell[-1].isdigit() or cell[0].isalpha())
    return sum(month_and_day(cell) is not None for cell in named) > max(
        _MIN_MONTH_SHARE * len(cells), 1
    )


def _mondays(table: Table, position: int, new_years: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the Monday of each row's ISO week. Week 1 is the one that holds 4 January."""
    weeks = numbers_in(table, position)
    fourth = new_years + pd.Timedelta(days=3)
    mondays = fourth + ((weeks - 1) * 7 - fourth.day_of_week.to_numpy()).clip(-99, 999).astype(
        "timedelta64[D]"
    )
    fits = (mondays + pd.Timedelta(days=3)).year == new_years.year
    if fits.mean() > 0.5 and not fits.all():
        fault = "is no ISO week of its year. Correct it, or number the rows: time_column=false."
        raise table.bad_cell(fits.argmin(), position, fault)
    return mondays.where(fits)


def add_numbered_clock(
    dates: pd.DatetimeIndex, table: Table, among: list[int], timezone: str | None, is_chosen: bool
) -> tuple[pd.DatetimeIndex, list[int]]:
    """Add a time of day that is written as a number. Return the times and the columns used.

    It may be an hour from 0, a market period from 1, `1345`, `13.45`, `13.75` or Excel's fraction
    of a day. With `is_chosen`, the user named the column, so its name need not say "hour".
    """
    position = find_part(table, "hour", among)
    if position is None and is_chosen and among:
        position = among[0]
    if position is None:
        return dates, []
    texts, row_codes = factorize(table.text(position))
    bare = [re.sub(r"^(?:he?|hour) ?(?=\d)|(?<=\d) ?h$", "", text, flags=re.I) for text in texts]
    numbers = pd.to_numeric(pd.Series(bare).str.replace(",", "."), errors="coerce").to_numpy(float)[
        row_codes
    ]
    # The same times recur every day, unlike a measurement named "sunshine hours".
    pairs = pd.DataFrame({"day": dates, "time": numbers}).drop_duplicates()
    recurs = len(pairs) > _MIN_RECURRING_SHARE * pairs["day"].nunique() * pairs["time"].nunique()
    if np.isnan(numbers).mean() > 0.5 or not (recurs or " " not in as_words(table.names[position])):
        return dates, []
    bad = ~((numbers >= 0) & (numbers <= _MAX_HHMMSS))
    if bad.any():
        raise table.bad_cell(bad.argmax(), position, "is not a time of day. Correct it.")
    used, top = [position], numbers.max()
    minute = find_part(table, "minute", [n for n in among if n > position])
    if not is_whole(numbers):
        hundredths = np.round(numbers % 1 * 100)
        if (top <= 1 and len(np.unique(numbers)) > _MAX_HOUR_FRACTIONS) or (
            top < 1 and hundredths.max() >= 60
        ):
            seconds = np.round(numbers * 1440) * 60
        elif hundredths.max() < 60 and set(hundredths) != {0, 50}:
            seconds = numbers // 1 * 3600 + hundredths * 60
        else:
            seconds = np.round(numbers * 60) * 60
    elif minute is not None:
        seconds = numbers * 3600 + _numbers_up_to(table, minute, 60) * 60
        used.append(minute)
        if (second := find_part(table, "second", among)) is not None:
            seconds, used = seconds + _numbers_up_to(table, second, 60), [*used, second]
    elif top > _MAX_QUARTER_HOURS and (numbers % 100 < 60).all():
        packed = numbers if top > 2400 else numbers * 100
        seconds = packed // 10**4 * 3600 + packed // 100 % 100 * 60 + packed % 100
    else:
        return _add_periods(dates, numbers, table, position, timezone), used
    return dates + seconds.astype("timedelta64[s]"), used


def _numbers_up_to(table: Table, position: int, top: int) -> np.ndarray:
    numbers = numbers_in(table, position)
    good = (numbers >= 0) & (numbers <= top)
    if not good.all():
        raise table.bad_cell(good.argmin(), position, f"is not between 0 and {top}. Correct it.")
    return numbers


def _add_periods(
    dates: pd.DatetimeIndex, numbers: np.ndarray, table: Table, position: int, timezone: str | None
) -> pd.DatetimeIndex:
    """Add numbered periods of a day. Their length follows from the highest number."""
    top = int(numbers.max())
    per_day = next((count for count in _PERIODS_PER_DAY if top <= count * 25 // 24), None)
    if per_day is None:
        raise table.bad_cell(numbers.argmax(), position, "is not a period of a day. Correct it.")
    # A file of daytime hours also lacks hour 0, but it does not reach 24.
    from_one = numbers.min() >= 1 and (top >= per_day or numbers.min() == 1)
    if from_one:
        log.info(f"Column {quote(table.names[position])} counts from 1; period 1 starts at 00:00.")
    elapsed = ((numbers - from_one) * (86_400 // per_day)).astype("timedelta64[s]")
    long_day = top - from_one >= per_day and from_one
    if long_day and timezone is None:
        raise TsganError(
            f"{table.locations.at(numbers.argmax())}: the day has {top} periods, so the clocks "
            "changed. Set timezone to the file's zone, such as Europe/Berlin."
        )
    if timezone is None and from_one:
        _warn_of_short_day(dates, numbers, per_day)
    if timezone is not None:
        midnights = dates.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
        by_elapsed_time = midnights + elapsed
        # Markets number a day's periods without a break; other files follow the wall clock.
        stays_in_day = (by_elapsed_time.tz_localize(None).normalize() == dates).all()
        skips = (dates + elapsed).tz_localize(timezone, ambiguous=True, nonexistent="NaT").hasnans
        if long_day or (stays_in_day and skips):
            return by_elapsed_time
    return dates + elapsed


def _warn_of_short_day(dates: pd.DatetimeIndex, numbers: np.ndarray, per_day: int) -> None:
    """Warn of a Sunday that is an hour short, in a month when clocks go forward somewhere."""
    in_spring = (dates.day_of_week == 6) & dates.month.isin((3, 9, 10))
    tops = pd.Series(numbers[in_spring]).groupby(dates[in_spring]).max()
    if len(short := tops.index[tops == per_day * 23 // 24]):
        log.warning(
            f"{short[0].date()} lacks its last hour, as when clocks go forward. If so, its later "
            "values stand an hour early: set timezone."
        )
