"""Reshape tables whose times run across the columns.

`melt_time_columns` takes a table whose rows and columns each give a part of the time:

    Date,H1,H2,…,H24          Year,Jan,Feb,…,Dec
    2024-01-31,5,6,…,4        2023,5,6,…,4

`transpose_series_rows` takes one with a whole series in each row:

    Country,2021,2022,2023    id,d_1,d_2,d_3
    France,5,6,4              A,5,6,4
"""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.header_times import MIN_HOURS_IN_A_DAY, TimeAxis, find_time_axes
from tsgan_lab.data.reading.layouts.ids import label_rows, named_ids, row_ids
from tsgan_lab.data.reading.layouts.leading_columns import LEADING_COLUMNS, YEAR, time_parts
from tsgan_lab.data.reading.notes import counted, log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import RowLocations, Table, factorize
from tsgan_lab.data.reading.times.dates import month_and_day, month_number
from tsgan_lab.data.reading.times.numeric import numbers_in
from tsgan_lab.data.reading.times.numeric_columns import may_keep_time
from tsgan_lab.data.reading.times.timestamps import read_timestamps
from tsgan_lab.data.reading.values.numbers import read_block
from tsgan_lab.errors import TsganError

VALUE = "value"
# For each unit across the columns, the sets of row parts that complete it to a time.
_COMPLETED_BY = {
    "clock": ({"date"}, {"year", "month", "day"}),
    "hour": ({"date"}, {"year", "month", "day"}),
    "day": ({"year", "month"}, {"date"}),
    "month": ({"year"},),
    "quarter": ({"year"},),
    "year": ({"month"},),
    "date": ({"hour"},),
}

# Dates that are checked for being whole days, or whole months.
_SAMPLE_DATES = 50
# A published total may differ from the sum of its rounded parts by this share.
_SUM_TOLERANCE = 1e-3
# Last columns that are searched for ids and times, besides the leading ones.
_TRAILING_COLUMNS = 3
# Numbered columns that make a row a series although the table has a time column.
_MIN_STEPS_BESIDE_TIMES = 12
# A row with fewer values is not taken for a series unasked.
_MIN_STEPS = 3


def melt_time_columns(table: Table, options: ReadOptions) -> Table | None:
    """Melt days by hours, years by months, or their transposes, into one row per time."""
    if options.time_column is not None:
        return None
    for axis in find_time_axes(table.names):
        parts = _completing_parts(table, axis)
        if parts and _columns_are_times(table, axis, parts, options):
            headings = quote_some((table.names[n] for n in axis.labels), 2)
            unit = "time" if axis.unit == "clock" else axis.unit
            if axis.is_sure or table.names[0] in table.descriptive:
                log.info(f"The columns {headings} were read as {unit}s.")
            else:
                log.warning(
                    f"The columns {headings} were read as {unit}s. If each is a series, set "
                    f"time_column={quote(table.names[min(parts.values())])}."
                )
            return _melt(table.take(~table.empty_rows()), axis, parts, options)
    return None


def _completing_parts(table: Table, axis: TimeAxis) -> dict[str, int] | None:
    """Find the columns that complete the axis to a time, before it or else after it."""
    after = range(max(axis.labels) + 1, len(table.names))
    for among in (range(axis.start), after) if axis.unit in _COMPLETED_BY else ():
        parts = time_parts(table, among)
        if any(need <= parts.keys() for need in _COMPLETED_BY[axis.unit]):
            return parts
    return None


def _columns_are_times(
    table: Table, axis: TimeAxis, parts: dict[str, int], options: ReadOptions
) -> bool:
    """Decide whether the axis' columns are times, and not a series each.

    A table with a date in each row is a valid series as it stands, so it needs more evidence.
    """
    if "date" not in parts:
        return True
    is_typed = not table.separator and not pa.types.is_string(table.columns[-1].type)
    if (
        is_typed
        or axis.unit not in ("clock", "hour", "day")
        or len(axis.labels) < MIN_HOURS_IN_A_DAY
    ):
        return False
    days = " ".join(table.text(parts["date"], _SAMPLE_DATES).to_pylist())
    if axis.unit == "day":
        return len(table) > 1 and not re.search(r"\d+\D\d+\D\d+(?<!-01)", days.replace(" ", "  "))
    if axis.is_sure:
        return True
    if re.search(r"[1-9]\d?:\d|:\d?[1-9]", days):
        return False
    is_usual = table.has_header and list(axis.labels.values())[-1] in ("24", "25")
    if is_usual or table.names[parts["date"]] in table.descriptive:
        return True
    if _varies_smoothly(read_block(table, list(axis.labels), options)):
        return True
    if table.has_header and len(axis.labels) % 24 == 0:
        log.info("Each numbered column is a series. If they are hours, name them H1, H2 and so on.")
    return False


def _varies_smoothly(block: np.ndarray) -> bool:
    """True if `block` [column, row], read row after row, runs on as the hours of days do.

    The mean absolute change over half a row must exceed both twice that between neighbours, and
    that from the end of one row to the start of the next.
    """
    run = pd.Series(block.T.ravel())
    steps = run.diff().abs()
    near, overnight = steps.mean(), steps[:: len(block)].mean()
    return bool(max(2 * near, overnight) < run.diff(len(block) // 2).abs().mean())


def _melt(table: Table, axis: TimeAxis, parts: dict[str, int], options: ReadOptions) -> Table:
    """Build the long table: a row per cell, with its hour or date, value and row labels."""
    limits.check_shape(len(table) * len(axis.labels), 1, table.locations.source)
    block = read_block(table, list(axis.labels), options).T
    # The 25th hour, the 31st day and the rest of this year have columns, but no values.
    has_value = ~np.isnan(block)
    if axis.unit == "clock" or not has_value.any():
        has_value[:] = True
    in_use = has_value.any(axis=1)
    table, values, cells_in_use = (
        table.take(in_use),
        block[in_use].ravel(),
        np.flatnonzero(has_value[in_use]),
    )
    rows, across = np.divmod(cells_in_use, len(axis.labels))
    *early, last = axis.labels.values()
    if axis.unit in ("clock", "hour", "date"):
        _check_short_day(table, axis, options)
        # Intervals named by their end close the day with 0:00.
        times = pa.array([*early, re.sub(r"^0?0:00(:00)?$", "24:00", last)]).take(across)
        consumed = []
    else:
        times = pa.array(_cell_dates(table, axis, parts, rows, across, options))
        consumed = [position for part, position in parts.items() if part != "hour"]
    sides = [n for n in _label_columns(table, axis, parts.values()) if n not in consumed]
    long = replace(table, columns=[table.columns[n] for n in sides]).take(rows)
    title = "hour" if axis.unit in ("clock", "hour") else "date"
    labels = names.make_distinct([title, VALUE, *(table.names[n] for n in sides)])
    columns = [times, pa.array(values[cells_in_use], from_pandas=True), *long.columns]
    return replace(
        long, names=labels, columns=columns, descriptive=frozenset(labels[2:]), header_attributes={}
    )


def _label_columns(table: Table, axis: TimeAxis, times: Collection[int] = ()) -> list[int]:
    """Return the columns outside the axis that label the rows. Numbers after it are totals."""
    others = [n for n in range(len(table.names)) if n not in axis.labels]
    totals = {n for n in others if n > axis.start and table.kind(n) is Kind.NUMBER} - set(times)
    if totals:
        report = log.warning if len(totals) >= len(axis.labels) else log.info
        report(f"Left out beside the times: {quote_some(table.names[n] for n in sorted(totals))}.")
    return [n for n in others if n not in totals]


def _check_short_day(table: Table, axis: TimeAxis, options: ReadOptions) -> None:
    """Refuse a day that is an hour short, unless `timezone` can tell which hour is missing."""
    numbers = list(axis.labels.values())
    is_short = axis.unit == "hour" and numbers[0] == "1" and numbers[-1] in ("23", "46", "92")
    if is_short and options.timezone is None:
        raise TsganError(
            f"{table.locations.source}: the day has {numbers[-1]} periods, so the clocks changed. "
            "Set timezone to the file's zone, such as Europe/Madrid."
        )


def _cell_dates(
    table: Table,
    axis: TimeAxis,
    parts: dict[str, int],
    rows: np.ndarray,
    across: np.ndarray,
    options: ReadOptions,
) -> np.ndarray:
    """Date each cell from its row and its column. Cell i is at `rows[i]` and `across[i]`."""
    heading = np.array([int(label) for label in axis.labels.values()])
    day = np.ones(len(rows), int)
    if axis.unit == "day" and "year" not in parts:
        firsts = read_timestamps(table, parts["date"], options)
        year, month, day = (
            firsts.year.to_numpy()[rows],
            firsts.month.to_numpy()[rows],
            heading[across],
        )
    elif axis.unit == "day":
        year, month = _years(table, parts["year"])[rows], _months_and_days(table, parts)[rows, 0]
        day = heading[across]
    elif axis.unit == "year":
        year, (month, day) = heading[across], _months_and_days(table, parts)[rows].T
    else:
        months = heading * 3 - 2 if axis.unit == "quarter" else heading
        year = _years(table, parts["year"], months[0])[rows] + (months < months[0])[across]
        month = months[across]
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (day - 1)
    if (wrong := dates.astype("datetime64[M]") != first).any():
        at = wrong.argmax()
        fault = "stands on a day that the month lacks. If it marks a gap, add it to na_values."
        raise table.bad_cell(rows[at], list(axis.labels)[across[at]], fault)
    return dates.astype("datetime64[us]")


def _years(table: Table, position: int, first_month: int | None = None) -> np.ndarray:
    """Parse each row's year. If `first_month` is after January, years must read as `2020/21`."""
    cells, row_codes = factorize(table.columns[position])
    years = []
    for code, cell in enumerate(cells):
        match = YEAR.fullmatch(cell)
        if match is None:
            fault = "is not a year. Correct it, or delete the row."
            raise table.bad_cell(np.argmax(row_codes == code), position, fault)
        if first_month is not None and bool(match["fiscal"]) != (first_month > 1):
            fault = (
                "does not say in which calendar year its columns begin. Write a year that starts "
                f"after January as 2020/21, or set time_column={quote(table.names[position])} to "
                "read each column as a yearly series."
            )
            raise table.bad_cell(np.argmax(row_codes == code), position, fault)
        years.append(int(match["year"]))
    return np.array(years)[row_codes]


def _months_and_days(table: Table, parts: dict[str, int]) -> np.ndarray:
    """Parse each row's month and day, as [row, 2]. The day is 1 if the table has none."""
    cells, row_codes = factorize(table.columns[parts["month"]])
    found = [month_and_day(cell) or (month_number(cell, digits=True), 1) for cell in cells]
    days = np.array(found, float)[row_codes]
    if "day" in parts:
        days[:, 1] = numbers_in(table, parts["day"])
    for part, good in (("month", days[:, 0] >= 1), ("day", (days[:, 1] >= 1) & (days[:, 1] <= 31))):
        if not good.all():
            raise table.bad_cell(good.argmin(), parts[part], f"is not a {part}. Correct it.")
    return days.astype(int)


def transpose_series_rows(table: Table, options: ReadOptions) -> Table | None:
    """Transpose a table with an id per row and dates or numbered steps across its columns."""
    if options.time_column is not None:
        return None
    axes = list(find_time_axes(table.names))
    if not axes and options.id_column is None:
        return None
    table = table.take(~table.empty_rows())
    axis = _series_axis(table, axes, options) if len(table) else None
    if axis is None:
        return None
    sides = _label_columns(table, axis)
    ids = named_ids(table, options) or row_ids(table, sides)
    labels = [str(row) for row in range(len(table))]
    if ids:
        cells, row_codes = label_rows(table, ids)
        labels = [cells[code].strip() for code in row_codes]
        if len(cells) < len(table):
            log.warning("Some rows have the same id, and were numbered to tell them apart.")
    if len(table) == 1 and axis.unit != "step" and options.id_column is None:
        labels = [VALUE]
    limits.check_shape(
        len(axis.labels), len(table), f"With a column for each row, {table.locations.source}"
    )
    headings = quote_some((table.names[n] for n in axis.labels), 2)
    log.info(f"Read {counted(len(table), 'row')} as a series each, along the columns {headings}.")

    time, *labels = names.make_distinct(["step" if axis.unit == "step" else "date", *labels])
    block = np.ascontiguousarray(read_block(table, list(axis.labels), options).T)
    if names.as_words(labels[-1]) in ("total", "sum") and _is_sum(block[-1], block[:-1]):
        log.info(f"Left out as the sum of the others: {quote(labels[-1])}.")
        table, labels, block = table.take(np.arange(len(table) - 1)), labels[:-1], block[:-1]
    header_attributes = {
        table.names[n]: dict(zip(labels, table.text(n).to_pylist(), strict=True)) for n in sides
    }
    return Table(
        [time, *labels],
        [pa.array(axis.labels.values(), pa.string()), *map(pa.array, block)],
        RowLocations.of(table.locations.source, np.array(list(axis.labels)) + 1, "column"),
        header_attributes=header_attributes,
        value_name=VALUE,
        id_columns=tuple(table.names[n] for n in ids),
    )


def _is_sum(row: np.ndarray, others: np.ndarray) -> bool:
    return len(others) > 1 and np.allclose(
        np.nan_to_num(row), np.nansum(others, axis=0), rtol=_SUM_TOLERANCE
    )


def _series_axis(table: Table, axes: list[TimeAxis], options: ReadOptions) -> TimeAxis | None:
    """Find the columns along which each row is a series: dates, years or numbered steps.

    Dates and years need no other evidence. Steps need a distinct id in each row.
    """
    steps = next((axis for axis in axes if axis.unit == "step"), None)
    count = len(table.names)
    edges = sorted(
        {*range(min(count, LEADING_COLUMNS)), *range(max(count - _TRAILING_COLUMNS, 0), count)}
    )
    texts = [n for n in edges if table.kind(n) is Kind.TEXT]
    sides = [n for n in edges if n in texts or not any(n in axis.labels for axis in axes)]
    parts = time_parts(table, sides)
    if dated := [axis for axis in axes if axis.unit in ("date", "year") and len(axis.labels) > 2]:
        return None if parts.get("date", count) < dated[0].start else dated[0]
    has_times = bool(parts) or any(may_keep_time(table.names[n]) for n in sides)
    asked = names.find_all(listed(options.id_column), table.names)
    if asked and None not in asked:
        ids = named_ids(table, options)
        if (
            has_times and (steps is None or len(steps.labels) < _MIN_STEPS_BESIDE_TIMES)
        ) or not _are_distinct(table, ids):
            return None
        after = steps.labels if steps else range(count)
        return _step_axis([n for n in after if n not in ids + texts], steps)
    if steps is None or has_times or (not steps.is_sure and any(axis.is_sure for axis in axes)):
        return None
    columns = [n for n in steps.labels if n not in texts]
    ids = row_ids(table, [n for n in sides if n in texts or n < steps.start])
    if not ids or len(columns) < _MIN_STEPS or not _are_distinct(table, ids):
        return None
    # R calls the columns of a table without names V1, V2 and so on, the ids among them.
    is_likely = table.names[ids[0]] == "V1" or len(columns) > len(table)
    return _step_axis(columns, steps) if steps.is_sure or (is_likely and ids[0] in texts) else None


def _are_distinct(table: Table, ids: list[int]) -> bool:
    return len(label_rows(table, ids)[0]) == len(table)


def _step_axis(columns: list[int], named: TimeAxis | None) -> TimeAxis | None:
    """Build an axis of steps: as `named` numbers them if it has just these columns, or from 0."""
    if named and list(named.labels) == columns:
        return named
    return TimeAxis("step", {n: str(step) for step, n in enumerate(columns)}) if columns else None
