"""Before rows are merely numbered: does the table look as if it had times that were not read?"""

import re

import numpy as np

from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.headings import find_axes
from tsgan_lab.data.reading.layouts.time_columns import LEADING, time_parts
from tsgan_lab.data.reading.layouts.titles import SECTION
from tsgan_lab.data.reading.names import words
from tsgan_lab.data.reading.notes import log, quote, quote_some
from tsgan_lab.data.reading.table import Table, distinct
from tsgan_lab.data.reading.times.numeric import is_whole, numbers_in
from tsgan_lab.data.reading.times.parts import find_part
from tsgan_lab.errors import TsganError

_AS_THEY_COME = "set time_column=false to number the rows as they come."
_LACKS = {"month": "year", "quarter": "year", "day": "month", "hour": "date", "clock": "date"}
_COUNTED_ROWS = re.compile(r"(?i)(?:t|day|week|wk|month|period|step|time|row|obs)[ _.-]?\d+")


def refuse_unread_layout(table: Table, kinds: list[Kind]) -> None:
    ids = _ids_down_the_side(table, kinds)
    for doubt in (_times_across(table, ids), _parts_of_dates(table), _series_across(table, ids)):
        if doubt:
            raise TsganError(f"{table.origins.source}: {doubt}")
    hour = time_parts(table).get("hour")
    if hour is not None and kinds[hour] is Kind.NUMBER and "hour" in words(table.names[hour]):
        log.warning(f"Column {quote(table.names[hour])} has hours but no date; rows are numbered.")
    if SECTION in table.descriptive:
        log.warning("Subtitles part the rows, which have no times and were joined end to end.")
    if ids is not None:
        log.warning(
            f"Column {quote(table.names[ids])} names each row, but the rows were taken for steps "
            f"in time. If each is a series, set id_column={quote(table.names[ids])}."
        )


def _ids_down_the_side(table: Table, kinds: list[Kind]) -> int | None:
    for position, kind in enumerate(kinds[:LEADING]):
        if kind is Kind.NUMBER and position:
            break
        if kind is Kind.TEXT and len(table) > 1:
            cells, _ = distinct(table.columns[position])
            if len(cells) == len(table) and not _COUNTED_ROWS.fullmatch(cells[0]):
                return position
    return None


def _as_series(table: Table, ids: int | None) -> str:
    if ids is None:
        return ""
    return f"set id_column={quote(table.names[ids])} to read each row as a series, or "


def _times_across(table: Table, ids: int | None) -> str | None:
    for axis in find_axes(table.names):
        if axis.is_sure and axis.unit in _LACKS:
            lacks = _LACKS[axis.unit]
            return (
                f"the columns {quote_some((table.names[n] for n in axis.labels), 3)} are times, "
                f"but neither a column nor the title gives one {lacks} for them. Add a column "
                f"with the {lacks}, or {_as_series(table, ids)}{_AS_THEY_COME}"
            )
    return None


def _parts_of_dates(table: Table) -> str | None:
    parts = time_parts(table)
    leading = list(range(min(len(table.names), LEADING)))
    for part in ("year", "week", "day of year", "quarter"):
        if (position := find_part(table, part, leading)) is not None:
            parts.setdefault(part, position)
    found = sorted({n for n in parts.values() if _may_count(table, n)})
    has_month_names = "month" in parts and table.kind(parts["month"]) is Kind.TEXT
    is_unnamed = not table.has_header and "year" in parts and _counts_on(table, parts["year"])
    if len(found) < 2 and not has_month_names and not is_unnamed:
        return None
    lacks = "make no date" if "year" in parts else "give no year"
    return (
        f"{quote_some(table.names[n] for n in found)} look like parts of a date, but {lacks}. "
        "Name them Year, Month, Day and Hour, and add any that is missing; or set time_column "
        f"and time_format; or {_AS_THEY_COME}"
    )


def _may_count(table: Table, position: int) -> bool:
    """Measurements and features have such names too, but fractions."""
    if table.kind(position) is not Kind.NUMBER:
        return True
    numbers = numbers_in(table, position)
    return is_whole(numbers[~np.isnan(numbers)])


def _counts_on(table: Table, year: int) -> bool:
    """Whether years that keep their order are followed by a column that mostly does too."""
    if year + 2 >= len(table.names) or len(table) < 5:
        return False
    years, finer = (numbers_in(table, position) for position in (year, year + 1))
    steps = np.diff(finer)
    is_ordered = np.isin(np.diff(years), (0, 1)).all() and np.isin(steps, (0, 1)).mean() > 0.7
    return bool(is_ordered and steps.any())


def _series_across(table: Table, ids: int | None) -> str | None:
    if ids is None:
        return None
    numbered = any(axis.unit == "step" and len(axis.labels) >= 6 for axis in find_axes(table.names))
    if not numbered and len(table.names) - ids - 1 <= max(len(table), 5):
        return None
    return (
        f"column {quote(table.names[ids])} names each row, and no column holds times, so time "
        f"may run across the page. Either {_as_series(table, ids)}{_AS_THEY_COME}"
    )
