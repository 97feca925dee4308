"""Check a table in which no times were found for signs that it has some.

Numbering the rows of such a table would silently give a wrong series.
"""

import re

import numpy as np

from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.header_times import find_time_axes
from tsgan_lab.data.reading.layouts.leading_columns import LEADING_COLUMNS, time_parts
from tsgan_lab.data.reading.layouts.titles import SECTION
from tsgan_lab.data.reading.names import as_words
from tsgan_lab.data.reading.notes import log, quote, quote_some
from tsgan_lab.data.reading.table import Table, factorize
from tsgan_lab.data.reading.times.date_parts import find_part
from tsgan_lab.data.reading.times.numeric import is_whole, numbers_in
from tsgan_lab.errors import TsganError

_NUMBERING_ADVICE = "set time_column=false to number the rows as they come."
# For each unit across the columns, the part of the time that the rows would have to give.
_MISSING_PART = {
    "month": "year",
    "quarter": "year",
    "day": "month",
    "hour": "date",
    "clock": "date",
}
# Row labels that are steps in time, and not ids: "t1", "Week 2".
_STEP_LABEL = re.compile(r"(?i)(?:t|day|week|wk|month|period|step|time|row|obs)[ _.-]?\d+")

# Fewer rows cannot show that a column counts up.
_MIN_ROWS = 5
# A month or day column stays or rises by 1 in over this share of rows; in the rest it restarts.
_MIN_COUNTING_SHARE = 0.7
# Beside an id per row, this many numbered columns suggest that time runs across.
_MIN_NUMBERED_COLUMNS = 6
# So do more columns than this, if they also outnumber the rows.
_MAX_PLAIN_COLUMNS = 5


def check_for_missed_times(table: Table, kinds: list[Kind]) -> None:
    """Raise if the table seems to have times that were not read, and warn on weaker signs."""
    ids = _row_id_column(table, kinds)
    for problem in (_times_across(table, ids), _parts_of_dates(table), _series_across(table, ids)):
        if problem:
            raise TsganError(f"{table.locations.source}: {problem}")
    hour = time_parts(table).get("hour")
    if hour is not None and kinds[hour] is Kind.NUMBER and "hour" in as_words(table.names[hour]):
        log.warning(f"Column {quote(table.names[hour])} has hours but no date; rows are numbered.")
    if SECTION in table.descriptive:
        log.warning("Subtitles part the rows, which have no times and were joined end to end.")
    if ids is not None:
        log.warning(
            f"Column {quote(table.names[ids])} names each row, but the rows were taken for steps "
            f"in time. If each is a series, set id_column={quote(table.names[ids])}."
        )


def _row_id_column(table: Table, kinds: list[Kind]) -> int | None:
    """Find a leading text column that is different in every row."""
    for position, kind in enumerate(kinds[:LEADING_COLUMNS]):
        if kind is Kind.NUMBER and position:
            break
        if kind is Kind.TEXT and len(table) > 1:
            cells, _ = factorize(table.columns[position])
            if len(cells) == len(table) and not _STEP_LABEL.fullmatch(cells[0]):
                return position
    return None


def _id_column_advice(table: Table, ids: int | None) -> str:
    if ids is None:
        return ""
    return f"set id_column={quote(table.names[ids])} to read each row as a series, or "


def _times_across(table: Table, ids: int | None) -> str | None:
    """Describe the problem if the column names are hours or months that nothing dates."""
    for axis in find_time_axes(table.names):
        if axis.is_sure and axis.unit in _MISSING_PART:
            missing = _MISSING_PART[axis.unit]
            return (
                f"the columns {quote_some((table.names[n] for n in axis.labels), 3)} are times, "
                f"but neither a column nor the title gives one {missing} for them. Add a column "
                f"with the {missing}, or {_id_column_advice(table, ids)}{_NUMBERING_ADVICE}"
            )
    return None


def _parts_of_dates(table: Table) -> str | None:
    """Describe the problem if columns look like parts of a date but do not make one."""
    parts = time_parts(table)
    leading = list(range(min(len(table.names), LEADING_COLUMNS)))
    for part in ("year", "week", "day of year", "quarter"):
        if (position := find_part(table, part, leading)) is not None:
            parts.setdefault(part, position)
    found = sorted({n for n in parts.values() if _may_be_date_part(table, n)})
    has_month_names = "month" in parts and table.kind(parts["month"]) is Kind.TEXT
    is_unnamed = not table.has_header and "year" in parts and _counts_up(table, parts["year"])
    if len(found) < 2 and not has_month_names and not is_unnamed:
        return None
    missing = "make no date" if "year" in parts else "give no year"
    return (
        f"{quote_some(table.names[n] for n in found)} look like parts of a date, but {missing}. "
        "Name them Year, Month, Day and Hour, and add any that is missing; or set time_column "
        f"and time_format; or {_NUMBERING_ADVICE}"
    )


def _may_be_date_part(table: Table, position: int) -> bool:
    """False for a column of fractions, which is a measurement even if it is named `day`."""
    if table.kind(position) is not Kind.NUMBER:
        return True
    numbers = numbers_in(table, position)
    return is_whole(numbers[~np.isnan(numbers)])


def _counts_up(table: Table, year: int) -> bool:
    """True if the years count up, and the next column mostly does too, as months would."""
    if year + 2 >= len(table.names) or len(table) < _MIN_ROWS:
        return False
    years, finer = (numbers_in(table, position) for position in (year, year + 1))
    steps = np.diff(finer)
    is_ordered = (
        np.isin(np.diff(years), (0, 1)).all()
        and np.isin(steps, (0, 1)).mean() > _MIN_COUNTING_SHARE
    )
    return bool(is_ordered and steps.any())


def _series_across(table: Table, ids: int | None) -> str | None:
    """Describe the problem if each row has an id and many values, as a whole series would."""
    if ids is None:
        return None
    numbered = any(
        axis.unit == "step" and len(axis.labels) >= _MIN_NUMBERED_COLUMNS
        for axis in find_time_axes(table.names)
    )
    if not numbered and len(table.names) - ids - 1 <= max(len(table), _MAX_PLAIN_COLUMNS):
        return None
    return (
        f"column {quote(table.names[ids])} names each row, and no column holds times, so time "
        f"may run across the page. Either {_id_column_advice(table, ids)}{_NUMBERING_ADVICE}"
    )
