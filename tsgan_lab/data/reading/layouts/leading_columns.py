"""Recognise which parts of a time (date, year, month, day, hour) the first columns hold.

The layout detectors need this before any time is parsed.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Table, factorize
from tsgan_lab.data.reading.times.date_parts import find_part, holds_month_names
from tsgan_lab.data.reading.times.numeric import is_whole, numbers_in, numeric_format
from tsgan_lab.data.reading.times.unnamed_parts import DAY_OF_YEAR, find_unnamed_parts

# Times and ids are sought among this many columns at the left.
LEADING_COLUMNS = 12
# "2020", "FY 2020", the fiscal year "2020/21", or with a footnote mark: "2020*", "2020 (p)".
YEAR = re.compile(
    r"(?:FY ?)?(?P<year>1[5-9]\d\d|2[01]\d\d)(?:\.0)?(?P<fiscal> ?[-/–] ?(?:\d\d){1,2}|年度)?"
    r" ?(?:[年년]|\*+|\(?[pre]\)?)?"
)
# Rows of a column that are looked at.
_SAMPLE_ROWS = 500
# A column mostly above its limit is a measurement, whatever its name. An hour may be hhmmss.
_HIGHEST = {"year": 99, "month": 12, "day": 31, "hour": 240_000}
# (name, lowest, highest, values at which it may end before it restarts). An "hour" may be a
# market's half or quarter hour.
_FINER_PARTS = (
    ("Month", 1, 12, (12,)),
    ("Day", 1, 31, (28, 29, 30, 31)),
    ("Hour", 0, 100, (23, 24, 48, 96)),
    ("Minute", 0, 59, (30, 40, 45, 50, 55, 59)),
)

# Distinct cells that are checked for being years, and the share that must be.
_SAMPLE_CELLS = 60
_MIN_YEAR_SHARE = 0.8
# Fewer rows cannot show that unnamed columns count as dates do.
_MIN_ROWS = 5
# An unnamed year must be among this many first columns, and in this range.
_YEAR_COLUMNS = 3
_YEAR_RANGE = (1700, 2100)
# Finer parts are added until the time changes in this share of the rows.
_MIN_ADVANCING_SHARE = 0.9
# The share of a part's restarts that must follow a usual end, and of steps that must be equal.
_MIN_REGULAR_SHARE = 0.7
# Rows that are checked before a whole column is parsed.
_QUICK_CHECK_ROWS = 20


def time_parts(table: Table, among: Sequence[int] = range(LEADING_COLUMNS)) -> dict[str, int]:
    """Map "date", "year", "month", "day" and "hour" to the first column that holds each, if any.

    "month" stands for any part of a year that has a name, such as Q1 or 5 Jan.
    """
    parts: dict[str, int] = {}
    for position in among[:LEADING_COLUMNS]:
        if position < len(table.names):
            column = table.columns[position][:_SAMPLE_ROWS]
            top = Table([table.names[position]], [column], table.locations)
            if part := _time_part(top, is_first=position == 0):
                parts.setdefault(part, position)
    return parts


def _time_part(column: Table, is_first: bool) -> str | None:
    """Return the part of a time that a one-column table holds, or None."""
    kind, name = column.kind(0), column.names[0]
    if kind in (Kind.GAP, Kind.CLOCK):
        return "hour" if kind is Kind.CLOCK else None
    named = next((part for part in _HIGHEST if find_part(column, part, [0]) is not None), None)
    has_time_name = names.suggests_time(name) or named is not None
    if kind is Kind.NUMBER and not (is_first or has_time_name):
        return None
    cells = [cell for cell in factorize(column.columns[0])[0][:_SAMPLE_CELLS] if cell] or [""]
    years = [match for match in map(YEAR.fullmatch, cells) if match]
    # 2011-12 is a month, unless the other rows show otherwise.
    is_fiscal = all(y["fiscal"] and int(y["year"]) % 100 + 1 == _last_two(y[0]) for y in years)
    if len(years) > _MIN_YEAR_SHARE * len(cells) and (kind is not Kind.DATE or is_fiscal):
        return "year"
    if kind is Kind.DATE:
        return "date"
    if holds_month_names(column, 0):
        return "month"
    if kind is Kind.TEXT:  # such as HE 1, but not Peak
        return named if named == "hour" and re.search(r"\d", cells[0]) else None
    numbers = numbers_in(column, 0)
    if names.suggests_time(name) and numeric_format(numbers, name) not in (None, "%Y"):
        return "date"
    is_measured = named and ((numbers < 0) | (numbers > _HIGHEST[named])).mean() > 0.5
    return None if is_measured else named


def _last_two(text: str) -> int:
    return int(re.sub(r"\D", "", text)[-2:]) or 100


def name_date_parts(table: Table, options: ReadOptions) -> Table | None:
    """Rename columns such as `2024;1;31;13` to Year, Month, Day and Hour, by how they count.

    This serves files without a header, or with names in an unknown language.
    """
    if options.time_column is not None or len(table) < _MIN_ROWS or len(table.names) < 2:
        return None
    parts = time_parts(table)
    leading = list(range(min(LEADING_COLUMNS, len(table.names))))
    is_named = any(find_part(table, part, leading) for part in ("week", "quarter", "day of year"))
    if "date" in parts or ("year" in parts and ("month" in parts or is_named)):
        return None
    # A day of the year would pass for a month in January. `read_times` reads such parts.
    unnamed = find_unnamed_parts(table, []) if options.reader_version > 1 else None
    if unnamed and DAY_OF_YEAR in unnamed.positions:
        return None
    for year in range(min(_YEAR_COLUMNS, len(table.names) - 1)):
        found = _parts_from(table, year) if _is_within(table, year, *_YEAR_RANGE) else []
        renamed = dict(enumerate(found, start=year))
        old = [table.names[position] for position in renamed]
        is_worth_renaming = len(found) > 1 or (found and not year and not table.has_header)
        asked = {*listed(options.columns), *listed(options.id_column)}
        if is_worth_renaming and not set(old) & asked:
            report = log.warning if table.has_header else log.info
            report(
                f"{quote_some(old)} were read as {', '.join(found).lower()}; time_column decides."
            )
            labels = [renamed.get(position, name) for position, name in enumerate(table.names)]
            return replace(table, names=names.make_distinct(labels))
    return None


def _parts_from(table: Table, year: int) -> list[str]:
    """Name the columns from `year` on, as many as it takes for time to advance with each row.

    Returns [] if it does not advance regularly.
    """
    counter, found = numbers_in(table, year), ["Year"]
    finer = zip(range(year + 1, len(table.names) - 1), _FINER_PARTS, strict=False)
    while (np.diff(counter) != 0).mean() < _MIN_ADVANCING_SHARE:
        position, (part, low, high, ends) = next(finer, (None, _FINER_PARTS[0]))
        if position is None or not _is_within(table, position, low, high):
            return []
        numbers = numbers_in(table, position)
        # Ids count up within a year too, but do not end at twelve.
        last = numbers[:-1][np.diff(counter) != 0]
        if len(last) and np.isin(last, ends).mean() < _MIN_REGULAR_SHARE:
            return []
        counter = counter * (high + 1) + numbers
        found.append(part)
    steps = pd.Series(np.diff(counter))
    return found if steps.value_counts(normalize=True).iloc[0] > _MIN_REGULAR_SHARE else []


def _is_within(table: Table, position: int, low: int, high: int) -> bool:
    def fits(numbers: np.ndarray) -> bool:
        return is_whole(numbers) and low <= numbers.min() and numbers.max() <= high

    top = replace(table, columns=[table.columns[position][:_QUICK_CHECK_ROWS]])
    return fits(numbers_in(top, 0)) and fits(numbers_in(table, position))
