"""What a title says about the rows below it: their day, their year, or whose they are."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.headings import find_axes
from tsgan_lab.data.reading.layouts.time_columns import LEADING, time_parts
from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table, distinct
from tsgan_lab.data.reading.times.cjk import westernised
from tsgan_lab.data.reading.times.clocks import read_clocks
from tsgan_lab.data.reading.times.dates import DAY, readings
from tsgan_lab.data.reading.times.numeric import is_whole, numbers_in

SECTION = "section"
_DATE = re.compile(rf"(?<![A-Za-z\d./-])(?=({DAY})(?![\d/]))")
_WRITTEN = re.compile(r"emis|emit|generat|print|download|erstellt|\bstand\b|\bas of\b|copyright")
_CLOCK_FOLLOWS = re.compile(r"[-, T]+(?!0?0:00)\d\d?:\d\d")
_TITLE_LINES = 30


def with_titles(
    table: Table, titles: Sequence[Sequence[str]], block: np.ndarray, options: ReadOptions
) -> Table | None:
    """Add a column from the lines above each block of rows; `block` gives each row's."""
    if not any(titles):
        return None
    lacks = _lacking_part(table, len(titles)) if options.time_column is None else None
    if lacks == "date":
        cells = [_day(lines[-_TITLE_LINES:], table.origins.source, options) for lines in titles]
    else:
        cells = [_year(lines) if lacks else None for lines in titles]
    cells_are_times = all(cells)
    if lacks and cells_are_times:
        tell = log.info if lacks == "date" else log.warning
        tell(f"The {lacks} was taken from the title above the rows.")
        name = lacks
    elif len(titles) > 1 and all(titles[1:]):
        name, cells = SECTION, [lines[-1] if lines else "first" for lines in titles]
    else:
        return None
    *labels, name = names.make_distinct([*table.names, name])
    columns, descriptive = list(table.columns), table.descriptive | {name}
    # A date leads, as times do; a section follows, so that the first column stays the first.
    at = 0 if cells_are_times else len(labels)
    labels.insert(at, name)
    columns.insert(at, pa.array(cells, pa.string()).take(pa.array(block, mask=table.empty_rows())))
    return replace(table, names=labels, columns=columns, descriptive=descriptive)


def _lacking_part(table: Table, blocks: int) -> str | None:
    parts = time_parts(table)
    if parts.keys() & {"date", "year"}:
        return None
    axes = {
        axis.unit: axis
        for axis in find_axes(table.names)
        if axis.start or (axis.is_sure and len(table) == blocks)
    }
    if "year" in axes or "date" in axes:
        return None
    if "month" in parts or ("month" in axes and axes["month"].is_sure):
        return "year"
    if any(len(axes[unit].labels) >= 23 for unit in ("hour", "clock") if unit in axes):
        return "date"
    is_day = "hour" in parts and "day" not in parts and _is_one_day(table, parts["hour"], blocks)
    return "date" if is_day else None


def _is_one_day(table: Table, position: int, blocks: int) -> bool:
    """Whether a column holds times of day that do not run on past midnight."""
    table = table.take(~table.empty_rows())
    if table.kind(position) is Kind.CLOCK:
        cells, of_row = distinct(table.columns[position])
        clocks = read_clocks([westernised(cell) for cell in cells])
        times = np.array([clock.microseconds / 36e8 if clock else 0 for clock in clocks])[of_row]
    else:
        times = numbers_in(table, position)
        is_elapsed = names.words(table.names[position]) in ("time", "zeit", "interval")
        if is_elapsed or not is_whole(times) or not 23 <= times.max() <= 100:
            return False
    has_ids = any(table.kind(n) is Kind.TEXT for n in range(min(LEADING, len(table.names))))
    restarts = np.count_nonzero(np.diff(times) < -1)
    return int(restarts) < blocks or (has_ids and 2 * len(np.unique(times)) <= len(times))


def _day(lines: Sequence[str], source: str, options: ReadOptions) -> str | None:
    """The one date in a title that is not the day on which the file was written."""
    own: list[str] = []
    others = re.findall(r"(?<!\d)\d{4}-?\d\d-?\d\d(?!\d)", source)[-1:]
    for line in map(westernised, lines):
        end = 0
        for match in _DATE.finditer(line):
            if match.start() >= end and any(readings(match[1])):
                before, end = line[end : match.start()][-30:], match.end(1)
                is_stamp = _says_written(before) or _CLOCK_FOLLOWS.match(line, end)
                (others if is_stamp else own).append(match[1])
    if len({readings(text) for text in own}) != 1:
        return None
    return own[0] if options.dayfirst is not None else _settled(own[0], others)


def _says_written(text: str) -> bool:
    return names.suggests_bookkeeping(text) or bool(_WRITTEN.search(names.words(text)))


def _settled(text: str, others: list[str]) -> str:
    """05/03/2023 is in March if the file was written, or is named, within a week of that."""

    def is_near(day: date | None, order: int) -> bool:
        near = (readings(other)[order] for other in others)
        return any(day and other and abs((day - other).days) <= 7 for other in near)

    fitting = {day for order, day in enumerate(readings(text)[:2]) if is_near(day, order)}
    return str(fitting.pop()) if len(fitting) == 1 else text


def _year(lines: Sequence[str]) -> str | None:
    text = " ".join(westernised(line) for line in lines if not _says_written(line))
    years = set(re.findall(r"(?<![\d.,/-])(?:19|20)\d\d(?![\d/]|[-.,]\d)", text))
    is_span = re.search(r"\d{4} ?[-–/] ?\d\d|年度", text)
    return years.pop() if len(years) == 1 and not is_span else None
