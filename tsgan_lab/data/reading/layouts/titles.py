"""Take a date, a year or a section name from the title above a block of rows.

    Prices for 31/01/2024
    Hour,Price
    1,52.1

gains a `date` column that holds 31/01/2024.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.header_times import MIN_HOURS_IN_A_DAY, find_time_axes
from tsgan_lab.data.reading.layouts.leading_columns import LEADING_COLUMNS, time_parts
from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table, factorize
from tsgan_lab.data.reading.times.cjk import westernised
from tsgan_lab.data.reading.times.dates import DAY, date_candidates
from tsgan_lab.data.reading.times.numeric import is_whole, numbers_in
from tsgan_lab.data.reading.times.time_of_day import read_times_of_day

SECTION = "section"
"""The name of the added column when subtitles are not times. It may then serve as the id."""
_DATE = re.compile(rf"(?<![A-Za-z\d./-])(?=({DAY})(?![\d/]))")
# Words before the date on which a report was issued: "printed", "as of", "Fecha emisión".
_ISSUE_WORDS = re.compile(
    r"emis|emit|generat|print|download|erstellt|\bstand\b|\bas of\b|copyright"
)
# A time of day other than midnight also marks a date of issue.
_CLOCK_FOLLOWS = re.compile(r"[-, T]+(?!0?0:00)\d\d?:\d\d")
# Lines above a block that are searched for its date.
_TITLE_LINES = 30

# Quarter hours in a day of 25 hours.
_MAX_PERIODS_IN_A_DAY = 100
_MICROSECONDS_AN_HOUR = 36e8
# Characters before a date that are searched for words of issue.
_LABEL_CHARACTERS = 30
# A report is taken to be issued within this many days of the day that it covers.
_MAX_DAYS_FROM_ISSUE = 7


def add_title_column(
    table: Table, titles: Sequence[Sequence[str]], block: np.ndarray, options: ReadOptions
) -> Table | None:
    """Add a column with each block's date, year or subtitle; return None if there is none.

    `titles` holds the lines above each block, and `block` each row's block number.
    """
    if not any(titles):
        return None
    missing = _missing_part(table, len(titles)) if options.time_column is None else None
    if missing == "date":
        cells = [
            _title_date(lines[-_TITLE_LINES:], table.locations.source, options) for lines in titles
        ]
    else:
        cells = [_title_year(lines) if missing else None for lines in titles]
    cells_are_times = all(cells)
    if missing and cells_are_times:
        report = log.info if missing == "date" else log.warning
        report(f"The {missing} was taken from the title above the rows.")
        name = missing
    elif len(titles) > 1 and all(titles[1:]):
        name, cells = SECTION, [lines[-1] if lines else "first" for lines in titles]
    else:
        return None
    *labels, name = names.make_distinct([*table.names, name])
    columns, descriptive = list(table.columns), table.descriptive | {name}
    # A date or year goes first. A section goes last, so that the first column stays the first.
    at = 0 if cells_are_times else len(labels)
    labels.insert(at, name)
    columns.insert(at, pa.array(cells, pa.string()).take(pa.array(block, mask=table.empty_rows())))
    return replace(table, names=labels, columns=columns, descriptive=descriptive)


def _missing_part(table: Table, blocks: int) -> str | None:
    """Return "date" if the table has hours but no date, "year" if months but no year, or None."""
    parts = time_parts(table)
    if parts.keys() & {"date", "year"}:
        return None
    axes = {
        axis.unit: axis
        for axis in find_time_axes(table.names)
        if axis.start or (axis.is_sure and len(table) == blocks)
    }
    if "year" in axes or "date" in axes:
        return None
    if "month" in parts or ("month" in axes and axes["month"].is_sure):
        return "year"
    if any(
        len(axes[unit].labels) >= MIN_HOURS_IN_A_DAY for unit in ("hour", "clock") if unit in axes
    ):
        return "date"
    is_day = "hour" in parts and "day" not in parts and _is_one_day(table, parts["hour"], blocks)
    return "date" if is_day else None


def _is_one_day(table: Table, position: int, blocks: int) -> bool:
    """True if a column's times of day cover a single day in each block, or for each id."""
    table = table.take(~table.empty_rows())
    if table.kind(position) is Kind.CLOCK:
        cells, row_codes = factorize(table.columns[position])
        clocks = read_times_of_day([westernised(cell) for cell in cells])
        times = np.array(
            [clock.microseconds / _MICROSECONDS_AN_HOUR if clock else 0 for clock in clocks]
        )[row_codes]
    else:
        times = numbers_in(table, position)
        is_elapsed = names.as_words(table.names[position]) in ("time", "zeit", "interval")
        if (
            is_elapsed
            or not is_whole(times)
            or not MIN_HOURS_IN_A_DAY <= times.max() <= _MAX_PERIODS_IN_A_DAY
        ):
            return False
    has_ids = any(table.kind(n) is Kind.TEXT for n in range(min(LEADING_COLUMNS, len(table.names))))
    restarts = np.count_nonzero(np.diff(times) < -1)
    return int(restarts) < blocks or (has_ids and 2 * len(np.unique(times)) <= len(times))


def _title_date(lines: Sequence[str], source: str, options: ReadOptions) -> str | None:
    """Return a title's one date that is not its date of issue; None if it has none, or several."""
    candidates: list[str] = []
    others = re.findall(r"(?<!\d)\d{4}-?\d\d-?\d\d(?!\d)", source)[-1:]
    for line in map(westernised, lines):
        end = 0
        for match in _DATE.finditer(line):
            if match.start() >= end and any(date_candidates(match[1])):
                before, end = line[end : match.start()][-_LABEL_CHARACTERS:], match.end(1)
                is_issue_date = _mentions_issue(before) or _CLOCK_FOLLOWS.match(line, end)
                (others if is_issue_date else candidates).append(match[1])
    if len({date_candidates(text) for text in candidates}) != 1:
        return None
    return (
        candidates[0]
        if options.dayfirst is not None
        else _resolve_day_and_month(candidates[0], others)
    )


def _mentions_issue(text: str) -> bool:
    return names.suggests_bookkeeping(text) or bool(_ISSUE_WORDS.search(names.as_words(text)))


def _resolve_day_and_month(text: str, others: list[str]) -> str:
    """Resolve day and month: 05/03/2023 is in March if a date in `others` is near 5 March.

    `others` are the dates of issue, and one in the file's name. If they do not decide, `text` is
    returned as it is.
    """

    def is_near(day: date | None, order: int) -> bool:
        near = (date_candidates(other)[order] for other in others)
        return any(
            day and other and abs((day - other).days) <= _MAX_DAYS_FROM_ISSUE for other in near
        )

    fitting = {day for order, day in enumerate(date_candidates(text)[:2]) if is_near(day, order)}
    return str(fitting.pop()) if len(fitting) == 1 else text


def _title_year(lines: Sequence[str]) -> str | None:
    """Return a title's one year; None if it has none, several, or a span such as 2020/21."""
    text = " ".join(westernised(line) for line in lines if not _mentions_issue(line))
    years = set(re.findall(r"(?<![\d.,/-])(?:19|20)\d\d(?![\d/]|[-.,]\d)", text))
    is_span = re.search(r"\d{4} ?[-–/] ?\d\d|年度", text)
    return years.pop() if len(years) == 1 and not is_span else None
