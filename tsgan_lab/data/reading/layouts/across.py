"""Tables whose times run across the page: a day or a year in each row, or a whole series."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.headings import Axis, find_axes
from tsgan_lab.data.reading.layouts.ids import label_rows, named_ids, row_ids
from tsgan_lab.data.reading.layouts.time_columns import LEADING, YEAR, time_parts
from tsgan_lab.data.reading.notes import counted, log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Origins, Table, distinct
from tsgan_lab.data.reading.times.counters import may_keep_time
from tsgan_lab.data.reading.times.dates import month_number, within_year
from tsgan_lab.data.reading.times.numeric import numbers_in
from tsgan_lab.data.reading.times.stamps import read_stamps
from tsgan_lab.data.reading.values.numbers import read_block
from tsgan_lab.errors import TsganError

VALUE = "value"
# The parts of a time that the leading columns must give, in one of these ways.
_COMPLETED_BY = {
    "clock": ({"date"}, {"year", "month", "day"}),
    "hour": ({"date"}, {"year", "month", "day"}),
    "day": ({"year", "month"}, {"date"}),
    "month": ({"year"},),
    "quarter": ({"year"},),
    "year": ({"month"},),
    "date": ({"hour"},),
}


def time_down_and_across(table: Table, options: ReadOptions) -> Table | None:
    """Days down and hours across, years down and months across, or the other way round."""
    if options.time_column is not None:
        return None
    for axis in find_axes(table.names):
        if (parts := _completing_parts(table, axis)) and _is_meant(table, axis, parts, options):
            headings = quote_some((table.names[n] for n in axis.labels), 2)
            unit = "time" if axis.unit == "clock" else axis.unit
            if axis.is_sure or table.names[0] in table.descriptive:
                log.info(f"The columns {headings} were read as {unit}s.")
            else:
                log.warning(
                    f"The columns {headings} were read as {unit}s. If each is a series, set "
                    f"time_column={quote(table.names[min(parts.values())])}."
                )
            return _long(table.take(~table.empty_rows()), axis, parts, options)
    return None


def _completing_parts(table: Table, axis: Axis) -> dict[str, int] | None:
    """From the columns before the headings, or else from those after them."""
    after = range(max(axis.labels) + 1, len(table.names))
    for among in (range(axis.start), after) if axis.unit in _COMPLETED_BY else ():
        parts = time_parts(table, among)
        if any(need <= parts.keys() for need in _COMPLETED_BY[axis.unit]):
            return parts
    return None


def _is_meant(table: Table, axis: Axis, parts: dict[str, int], options: ReadOptions) -> bool:
    """A table with dates down the side is a series as it stands, so more is asked of it."""
    if "date" not in parts:
        return True
    is_typed = not table.separator and not pa.types.is_string(table.columns[-1].type)
    if is_typed or axis.unit not in ("clock", "hour", "day") or len(axis.labels) < 23:
        return False
    days = " ".join(table.text(parts["date"], 50).to_pylist())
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
    """Whether neighbouring columns are much more alike than distant ones, and each row runs on
    into the next, as the hours of days do."""
    run = pd.Series(block.T.ravel())
    steps = run.diff().abs()
    near, overnight = steps.mean(), steps[:: len(block)].mean()
    return bool(max(2 * near, overnight) < run.diff(len(block) // 2).abs().mean())


def _long(table: Table, axis: Axis, parts: dict[str, int], options: ReadOptions) -> Table:
    limits.check_shape(len(table) * len(axis.labels), 1, table.origins.source)
    block = read_block(table, list(axis.labels), options).T
    # The 25th hour, the 31st day and the rest of this year have columns, but no values.
    has_value = ~np.isnan(block)
    if axis.unit == "clock" or not has_value.any():
        has_value[:] = True
    in_use = has_value.any(axis=1)
    table, values, kept = (
        table.take(in_use),
        block[in_use].ravel(),
        np.flatnonzero(has_value[in_use]),
    )
    rows, across = np.divmod(kept, len(axis.labels))
    *early, last = axis.labels.values()
    if axis.unit in ("clock", "hour", "date"):
        _check_short_day(table, axis, options)
        # Intervals named by their end close the day with 0:00.
        times = pa.array([*early, re.sub(r"^0?0:00(:00)?$", "24:00", last)]).take(across)
        spent = []
    else:
        times = pa.array(_dates(table, axis, parts, rows, across, options))
        spent = [position for part, position in parts.items() if part != "hour"]
    sides = [n for n in _beside(table, axis, parts.values()) if n not in spent]
    long = replace(table, columns=[table.columns[n] for n in sides]).take(rows)
    title = "hour" if axis.unit in ("clock", "hour") else "date"
    labels = names.make_distinct([title, VALUE, *(table.names[n] for n in sides)])
    columns = [times, pa.array(values[kept], from_pandas=True), *long.columns]
    return replace(long, names=labels, columns=columns, descriptive=frozenset(labels[2:]), about={})


def _beside(table: Table, axis: Axis, times: Collection[int] = ()) -> list[int]:
    """The columns that describe the rows. Numbers after the times are totals and means."""
    others = [n for n in range(len(table.names)) if n not in axis.labels]
    totals = {n for n in others if n > axis.start and table.kind(n) is Kind.NUMBER} - set(times)
    if totals:
        tell = log.warning if len(totals) >= len(axis.labels) else log.info
        tell(f"Left out beside the times: {quote_some(table.names[n] for n in sorted(totals))}.")
    return [n for n in others if n not in totals]


def _check_short_day(table: Table, axis: Axis, options: ReadOptions) -> None:
    numbers = list(axis.labels.values())
    is_short = axis.unit == "hour" and numbers[0] == "1" and numbers[-1] in ("23", "46", "92")
    if is_short and options.timezone is None:
        raise TsganError(
            f"{table.origins.source}: the day has {numbers[-1]} periods, so the clocks changed. "
            "Set timezone to the file's zone, such as Europe/Madrid."
        )


def _dates(
    table: Table,
    axis: Axis,
    parts: dict[str, int],
    rows: np.ndarray,
    across: np.ndarray,
    options: ReadOptions,
) -> np.ndarray:
    """The day of each cell, from its row's part of the date and its column's."""
    heading = np.array([int(label) for label in axis.labels.values()])
    day = np.ones(len(rows), int)
    if axis.unit == "day" and "year" not in parts:
        firsts = read_stamps(table, parts["date"], options)
        year, month, day = (
            firsts.year.to_numpy()[rows],
            firsts.month.to_numpy()[rows],
            heading[across],
        )
    elif axis.unit == "day":
        year, month = _years(table, parts["year"])[rows], _days(table, parts)[rows, 0]
        day = heading[across]
    elif axis.unit == "year":
        year, (month, day) = heading[across], _days(table, parts)[rows].T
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
    cells, of_row = distinct(table.columns[position])
    years = []
    for code, cell in enumerate(cells):
        match = YEAR.fullmatch(cell)
        if match is None:
            fault = "is not a year. Correct it, or delete the row."
            raise table.bad_cell(np.argmax(of_row == code), position, fault)
        if first_month is not None and bool(match["fiscal"]) != (first_month > 1):
            fault = (
                "does not say in which calendar year its columns begin. Write a year that starts "
                f"after January as 2020/21, or set time_column={quote(table.names[position])} to "
                "read each column as a yearly series."
            )
            raise table.bad_cell(np.argmax(of_row == code), position, fault)
        years.append(int(match["year"]))
    return np.array(years)[of_row]


def _days(table: Table, parts: dict[str, int]) -> np.ndarray:
    """Each row's month and day."""
    cells, of_row = distinct(table.columns[parts["month"]])
    found = [within_year(cell) or (month_number(cell, digits=True), 1) for cell in cells]
    days = np.array(found, float)[of_row]
    if "day" in parts:
        days[:, 1] = numbers_in(table, parts["day"])
    for part, good in (("month", days[:, 0] >= 1), ("day", (days[:, 1] >= 1) & (days[:, 1] <= 31))):
        if not good.all():
            raise table.bad_cell(good.argmin(), parts[part], f"is not a {part}. Correct it.")
    return days.astype(int)


def series_in_rows(table: Table, options: ReadOptions) -> Table | None:
    """Ids down the side, and dates or numbered steps across."""
    if options.time_column is not None:
        return None
    axes = list(find_axes(table.names))
    if not axes and options.id_column is None:
        return None
    table = table.take(~table.empty_rows())
    axis = _whole_axis(table, axes, options) if len(table) else None
    if axis is None:
        return None
    sides = _beside(table, axis)
    ids = named_ids(table, options) or row_ids(table, sides)
    labels = [str(row) for row in range(len(table))]
    if ids:
        cells, of_row = label_rows(table, ids)
        labels = [cells[code].strip() for code in of_row]
        if len(cells) < len(table):
            log.warning("Some rows have the same id, and were numbered to tell them apart.")
    if len(table) == 1 and axis.unit != "step" and options.id_column is None:
        labels = [VALUE]
    limits.check_shape(
        len(axis.labels), len(table), f"With a column for each row, {table.origins.source}"
    )
    headings = quote_some((table.names[n] for n in axis.labels), 2)
    log.info(f"Read {counted(len(table), 'row')} as a series each, along the columns {headings}.")

    time, *labels = names.make_distinct(["step" if axis.unit == "step" else "date", *labels])
    block = np.ascontiguousarray(read_block(table, list(axis.labels), options).T)
    if names.words(labels[-1]) in ("total", "sum") and _is_sum(block[-1], block[:-1]):
        log.info(f"Left out as the sum of the others: {quote(labels[-1])}.")
        table, labels, block = table.take(np.arange(len(table) - 1)), labels[:-1], block[:-1]
    about = {
        table.names[n]: dict(zip(labels, table.text(n).to_pylist(), strict=True)) for n in sides
    }
    return Table(
        [time, *labels],
        [pa.array(axis.labels.values(), pa.string()), *map(pa.array, block)],
        Origins.of(table.origins.source, np.array(list(axis.labels)) + 1, "column"),
        about=about,
        value_name=VALUE,
        id_columns=tuple(table.names[n] for n in ids),
    )


def _is_sum(row: np.ndarray, others: np.ndarray) -> bool:
    return len(others) > 1 and np.allclose(np.nan_to_num(row), np.nansum(others, axis=0), rtol=1e-3)


def _whole_axis(table: Table, axes: list[Axis], options: ReadOptions) -> Axis | None:
    """Headings that are each a whole time, in a table that has none down the side."""
    steps = next((axis for axis in axes if axis.unit == "step"), None)
    count = len(table.names)
    edges = sorted({*range(min(count, LEADING)), *range(max(count - 3, 0), count)})
    texts = [n for n in edges if table.kind(n) is Kind.TEXT]
    sides = [n for n in edges if n in texts or not any(n in axis.labels for axis in axes)]
    parts = time_parts(table, sides)
    if dated := [axis for axis in axes if axis.unit in ("date", "year") and len(axis.labels) > 2]:
        return None if parts.get("date", count) < dated[0].start else dated[0]
    has_times = bool(parts) or any(may_keep_time(table.names[n]) for n in sides)
    asked = names.find_all(listed(options.id_column), table.names)
    if asked and None not in asked:
        ids = named_ids(table, options)
        if (has_times and (steps is None or len(steps.labels) < 12)) or not _are_distinct(
            table, ids
        ):
            return None
        after = steps.labels if steps else range(count)
        return _steps([n for n in after if n not in ids + texts], steps)
    if steps is None or has_times or (not steps.is_sure and any(axis.is_sure for axis in axes)):
        return None
    columns = [n for n in steps.labels if n not in texts]
    ids = row_ids(table, [n for n in sides if n in texts or n < steps.start])
    if not ids or len(columns) < 3 or not _are_distinct(table, ids):
        return None
    # R calls the columns of a table without names V1, V2 and so on, the ids among them.
    is_likely = table.names[ids[0]] == "V1" or len(columns) > len(table)
    return _steps(columns, steps) if steps.is_sure or (is_likely and ids[0] in texts) else None


def _are_distinct(table: Table, ids: list[int]) -> bool:
    return len(label_rows(table, ids)[0]) == len(table)


def _steps(columns: list[int], named: Axis | None) -> Axis | None:
    """The headings' own numbers count, unless they count the ids too."""
    if named and list(named.labels) == columns:
        return named
    return Axis("step", {n: str(step) for step, n in enumerate(columns)}) if columns else None
