"""A first look at the leading columns: which parts of a time do they give?"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Table, distinct
from tsgan_lab.data.reading.times.numeric import is_whole, numbers_in, numeric_format
from tsgan_lab.data.reading.times.parts import find_part, names_months

LEADING = 12
YEAR = re.compile(
    r"(?:FY ?)?(?P<year>1[5-9]\d\d|2[01]\d\d)(?:\.0)?(?P<fiscal> ?[-/–] ?(?:\d\d){1,2}|年度)?"
    r" ?(?:[年년]|\*+|\(?[pre]\)?)?"
)
_SAMPLE = 500
_HIGHEST = {"year": 99, "month": 12, "day": 31, "hour": 240_000}
# Each part: its lowest and highest number, and those at which it may end. Markets count periods.
_FINER_PARTS = (
    ("Month", 1, 12, (12,)),
    ("Day", 1, 31, (28, 29, 30, 31)),
    ("Hour", 0, 100, (23, 24, 48, 96)),
    ("Minute", 0, 59, (30, 40, 45, 50, 55, 59)),
)


def time_parts(table: Table, among: Sequence[int] = range(LEADING)) -> dict[str, int]:
    """The first column for each of date, year, month, day and hour that the table has.

    "month" stands for any part of a year that has a name, such as Q1 or 5 Jan.
    """
    parts: dict[str, int] = {}
    for position in among[:LEADING]:
        if position < len(table.names):
            column = table.columns[position][:_SAMPLE]
            top = Table([table.names[position]], [column], table.origins)
            if part := _part(top, is_first=position == 0):
                parts.setdefault(part, position)
    return parts


def _part(column: Table, is_first: bool) -> str | None:
    kind, name = column.kind(0), column.names[0]
    if kind in (Kind.GAP, Kind.CLOCK):
        return "hour" if kind is Kind.CLOCK else None
    named = next((part for part in _HIGHEST if find_part(column, part, [0]) is not None), None)
    is_timely = names.suggests_time(name) or named is not None
    if kind is Kind.NUMBER and not (is_first or is_timely):
        return None
    cells = [cell for cell in distinct(column.columns[0])[0][:60] if cell] or [""]
    years = [match for match in map(YEAR.fullmatch, cells) if match]
    # 2011-12 is a month, unless the other rows show otherwise.
    is_fiscal = all(y["fiscal"] and int(y["year"]) % 100 + 1 == _last_two(y[0]) for y in years)
    if len(years) > 0.8 * len(cells) and (kind is not Kind.DATE or is_fiscal):
        return "year"
    if kind is Kind.DATE:
        return "date"
    if names_months(column, 0):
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


def unnamed_parts_of_dates(table: Table, options: ReadOptions) -> Table | None:
    """Year, month, day and hour in columns without names, or with names in another language."""
    if options.time_column is not None or len(table) < 5 or len(table.names) < 2:
        return None
    parts = time_parts(table)
    leading = list(range(min(LEADING, len(table.names))))
    is_named = any(find_part(table, part, leading) for part in ("week", "quarter", "day of year"))
    if "date" in parts or ("year" in parts and ("month" in parts or is_named)):
        return None
    for year in range(min(3, len(table.names) - 1)):
        found = _parts_from(table, year) if _is_within(table, year, 1700, 2100) else []
        renamed = dict(enumerate(found, start=year))
        old = [table.names[position] for position in renamed]
        is_news = len(found) > 1 or (found and not year and not table.has_header)
        if is_news and not set(old) & {*listed(options.columns), *listed(options.id_column)}:
            tell = log.warning if table.has_header else log.info
            tell(f"{quote_some(old)} were read as {', '.join(found).lower()}; time_column decides.")
            labels = [renamed.get(position, name) for position, name in enumerate(table.names)]
            return replace(table, names=names.make_distinct(labels))
    return None


def _parts_from(table: Table, year: int) -> list[str]:
    """As many parts as it takes for time to advance from row to row; none if it does not."""
    stamps, found = numbers_in(table, year), ["Year"]
    finer = zip(range(year + 1, len(table.names) - 1), _FINER_PARTS, strict=False)
    while (np.diff(stamps) != 0).mean() < 0.9:
        position, (part, low, high, ends) = next(finer, (None, _FINER_PARTS[0]))
        if position is None or not _is_within(table, position, low, high):
            return []
        numbers = numbers_in(table, position)
        # Ids count up within a year too, but do not end at twelve.
        last = numbers[:-1][np.diff(stamps) != 0]
        if len(last) and np.isin(last, ends).mean() < 0.7:
            return []
        stamps = stamps * (high + 1) + numbers
        found.append(part)
    steps = pd.Series(np.diff(stamps))
    return found if steps.value_counts(normalize=True).iloc[0] > 0.7 else []


def _is_within(table: Table, position: int, low: int, high: int) -> bool:
    def fits(numbers: np.ndarray) -> bool:
        return is_whole(numbers) and low <= numbers.min() and numbers.max() <= high

    top = replace(table, columns=[table.columns[position][:20]])
    return fits(numbers_in(top, 0)) and fits(numbers_in(table, position))
