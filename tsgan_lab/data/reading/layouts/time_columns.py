"""A first look at the leading columns: which parts of a time do they give?"""

import re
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
_HIGHEST = {"month": 12, "day": 31, "hour": 240_000}
# Each part, and the lowest and highest number that it takes. Markets count up to 100 periods.
_FINER_PARTS = (("Month", 1, 12), ("Day", 1, 31), ("Hour", 0, 100), ("Minute", 0, 59))


def time_parts(table: Table, before: int | None = None) -> dict[str, int]:
    """The first column for each of date, year, month, day and hour that the table has.

    "month" stands for any part of a year that has a name, such as Q1 or 5 Jan.
    """
    leading = list(range(min(len(table.names), before or LEADING)))
    top = replace(table, columns=[table.columns[n][:_SAMPLE] for n in leading])
    parts: dict[str, int] = {}
    for position in leading:
        if part := _part(top, position):
            parts.setdefault(part, position)
    return parts


def _part(table: Table, position: int) -> str | None:
    kind, name = table.kind(position), table.names[position]
    if kind in (Kind.GAP, Kind.CLOCK):
        return "hour" if kind is Kind.CLOCK else None
    may_be_year = position == 0 or names.suggests_time(name) or find_part(table, "year", [position])
    cells = [cell for cell in distinct(table.columns[position])[0][:60] if cell] or [""]
    years = [match for match in map(YEAR.fullmatch, cells) if match] if may_be_year else []
    # 2011-12 is a month, unless the other rows show otherwise.
    is_fiscal = all(y["fiscal"] and int(y["year"]) % 100 + 1 == _last_two(y[0]) for y in years)
    if len(years) > 0.8 * len(cells) and (kind is not Kind.DATE or is_fiscal):
        return "year"
    if kind is Kind.DATE:
        return "date"
    if names_months(table, position):
        return "month"
    if kind is Kind.NUMBER and names.suggests_time(name):
        form = numeric_format(numbers_in(table, position), name)
        if form not in (None, "%Y"):
            return "date"
    named = next((p for p in _HIGHEST if find_part(table, p, [position]) is not None), None)
    numbers = numbers_in(table, position) if named else np.zeros(1)
    is_measured = named and ((numbers < 0) | (numbers > _HIGHEST[named])).mean() > 0.5
    return None if is_measured else named


def _last_two(text: str) -> int:
    return int(re.sub(r"\D", "", text)[-2:]) or 100


def unnamed_parts_of_dates(table: Table, options: ReadOptions) -> Table | None:
    """Year, month, day and hour in columns without names, or with names in another language."""
    if options.time_column is not None or len(table) < 5 or len(table.names) < 2:
        return None
    parts = time_parts(table)
    if "date" in parts or {"year", "month"} <= parts.keys():
        return None
    for year in range(min(3, len(table.names) - 1)):
        found = _parts_from(table, year) if _is_within(table, year, 1700, 2100) else []
        renamed = dict(enumerate(found, start=year))
        old = [table.names[position] for position in renamed]
        is_news = len(found) > 1 or (found and not year and not table.has_header)
        if is_news and not set(old) & set(listed(options.columns)):
            log.info(f"The columns {quote_some(old)} were read as {', '.join(found).lower()}.")
            labels = [renamed.get(position, name) for position, name in enumerate(table.names)]
            return replace(table, names=names.make_distinct(labels))
    return None


def _parts_from(table: Table, year: int) -> list[str]:
    """As many parts as it takes for time to advance from row to row; none if it does not."""
    stamps, found = numbers_in(table, year), ["Year"]
    finer = zip(range(year + 1, len(table.names) - 1), _FINER_PARTS, strict=False)
    while (np.diff(stamps) != 0).mean() < 0.9:
        position, (part, low, high) = next(finer, (None, _FINER_PARTS[0]))
        if position is None or not _is_within(table, position, low, high):
            return []
        stamps = stamps * (high + 1) + numbers_in(table, position)
        found.append(part)
    steps = pd.Series(np.diff(stamps))
    return found if steps.value_counts(normalize=True).iloc[0] > 0.7 else []


def _is_within(table: Table, position: int, low: int, high: int) -> bool:
    def fits(numbers: np.ndarray) -> bool:
        return is_whole(numbers) and low <= numbers.min() and numbers.max() <= high

    top = replace(table, columns=[table.columns[position][:20]])
    return fits(numbers_in(top, 0)) and fits(numbers_in(table, position))
