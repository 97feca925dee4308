"""Choose the column or columns that give each row's time, and parse them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.notes import log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Table, factorize
from tsgan_lab.data.reading.times.date_parts import add_numbered_clock, dates_from_parts
from tsgan_lab.data.reading.times.numeric import NUMERIC_FORMATS, read_numeric_times
from tsgan_lab.data.reading.times.numeric_columns import (
    DATE_NAMES,
    find_numeric_dates,
    find_step_counts,
    has_row_labels,
)
from tsgan_lab.data.reading.times.timestamps import read_timestamps
from tsgan_lab.data.reading.times.typical_year import redate_typical_year
from tsgan_lab.data.reading.times.unnamed_parts import find_unnamed_parts
from tsgan_lab.data.reading.times.zones import from_offsets, from_utc, named_offsets
from tsgan_lab.errors import TsganError

# A time of day other than midnight; and a cell whose first time of day is 24:00.
_OWN_CLOCK = r"[1-9]\d?:\d|:\d?[1-9]"
_END_OF_DAY = r"^(?:[^:]*[^\d:])?24:00|^2400$"

# Rows that are checked before a whole column is.
_QUICK_CHECK_ROWS = 100
# Rows checked for times such as 13.45. They must hold over this many times per day, and in all.
_DOTTED_SAMPLE_ROWS = 200
_MIN_DOTTED_TIMES = 10
# Rows that show whether the dates carry their own time of day.
_CLOCK_SAMPLE_ROWS = 500
# A date column with this share of the finest one's distinct cells counts as equally fine.
_MIN_DISTINCT_SHARE = 0.6


@dataclass(frozen=True)
class Times:
    """Each row's time, or None if the table has none; and the columns that are thus not values."""

    index: pd.Index | None
    columns: list[int]
    mark_ends: bool = False
    """True if each time is the end of its interval. Only `resample` asks."""


def read_times(table: Table, kinds: list[Kind], options: ReadOptions) -> Times:
    """Find the rows' times: calendar times if there are any, or else a column of step numbers.

    `kinds` gives each column's kind. A column that looks like times but cannot be parsed is
    refused.
    """
    form = options.time_format
    if form and "%" not in form and form not in NUMERIC_FORMATS:
        raise TsganError(
            f"time_format={form!r} is neither a pattern such as '%d.%m.%Y %H:%M' nor one of "
            f"{', '.join(NUMERIC_FORMATS)}."
        )
    row_labels = [0] if has_row_labels(table) else []
    if options.time_column is False:
        return Times(None, row_labels)
    source = table.locations.source
    chosen = [names.require(name, table.names, source) for name in listed(options.time_column)]
    if len(chosen) == 1 and kinds[chosen[0]] is Kind.CLOCK:
        chosen += [n for n, kind in enumerate(kinds) if kind is Kind.DATE]
    if table.is_own_output and not chosen:
        chosen = [1]
    elif table.value_name and not chosen:
        chosen = [0]

    is_steps = form == "steps" or (table.value_name and table.names[0].startswith("step"))
    if not is_steps and (times := _calendar_times(table, kinds, chosen, options)):
        return Times(times.index, times.columns + row_labels, times.mark_ends)
    counter = chosen[0] if chosen else find_step_counts(table, kinds)
    if counter is not None and kinds[counter] is Kind.NUMBER:
        return Times(read_numeric_times(table, counter, "steps", options), [counter, *row_labels])
    _refuse_unread_times(table, kinds, chosen)
    return Times(None, row_labels)


def _calendar_times(
    table: Table, kinds: list[Kind], chosen: list[int], options: ReadOptions
) -> Times | None:
    """Parse the dates, and add the time of day and the zone where other columns give them.

    `chosen` holds the columns that the `time_column` option names.
    """
    # A single chosen column may be the date only, with the time of day beside it.
    beside = chosen if len(chosen) > 1 or table.value_name else list(range(len(kinds)))
    clocks = [n for n in beside if kinds[n] is Kind.CLOCK or _is_dotted_clock(table, kinds, n)]
    clock = min(clocks, key=lambda n: names.suggests_end(table.names[n]), default=None)
    dates = _read_dates(table, kinds, chosen, clock, options)
    if dates is None:
        dates = _read_unnamed_parts(table, chosen, options)
    if dates is None:
        return None
    index, used = dates
    if (
        index.tz is None
        and index.is_normalized
        and (not index.is_unique or len(chosen) > len(used))
    ):
        if clock is not None:
            index = _add_clock(index, table, clock, options.timezone)
        else:
            free = [n for n in beside if n not in used and kinds[n] in (Kind.NUMBER, Kind.TEXT)]
            index, more = add_numbered_clock(index, table, free, options.timezone, len(chosen) > 1)
            used += more
            if not more and kinds[used[0]] is Kind.NUMBER:  # the clock's name may be unknown
                index, used = _read_unnamed_parts(table, chosen, options) or (index, used)
    if index.tz is None and not index.is_normalized:
        used += [] if clock is None else [clock]
        index = _in_stated_zone(index, table, kinds, used, options.timezone)
    if len(table.locations.files) == 1 and not table.is_own_output:
        index = redate_typical_year(index)
    ends = [n for n, name in enumerate(table.names) if _is_end_time(name)]
    columns = used if table.is_own_output or table.value_name else used + ends
    is_asked = bool(options.resample) and options.reader_version > 1
    return Times(index, columns, is_asked and _mark_ends(table, used, index))


def _read_unnamed_parts(
    table: Table, chosen: list[int], options: ReadOptions
) -> tuple[pd.DatetimeIndex, list[int]] | None:
    if options.reader_version == 1 or not (found := find_unnamed_parts(table, chosen)):
        return None
    used = list(found.positions.values())
    report = log.warning if table.has_header and not chosen else log.info
    report(
        f"{quote_some((table.names[n] for n in used), len(used))} were read as "
        f"{', '.join(found.positions)}; time_column decides."
    )
    return found.times, used


def _mark_ends(table: Table, used: list[int], times: pd.DatetimeIndex) -> bool:
    """True if the times of day are named as ends, or if each midnight is written as 24:00."""
    if times.is_normalized:
        return False

    def count(position: int, pattern: str) -> int:
        return pc.sum(pc.match_substring_regex(table.text(position), pattern)).as_py()

    # Hours that are numbered from 1 have been dated to their start, whatever their name.
    clocks = [n for n in used if len(used) == 1 or count(n, _OWN_CLOCK)]
    name = table.names[clocks[0]] if clocks else ""
    if names.suggests_end(name) and not names.suggests_start(name):
        return True
    return 0 < count((clocks or used[-1:])[0], _END_OF_DAY) >= (times == times.normalize()).sum()


def _read_dates(
    table: Table, kinds: list[Kind], chosen: list[int], clock: int | None, options: ReadOptions
) -> tuple[pd.DatetimeIndex, list[int]] | None:
    """Parse a date column, or parts of dates, or numeric dates. Also return the columns used."""
    among = chosen or list(range(len(kinds)))
    dated = [n for n in among if kinds[n] is Kind.DATE]
    if "%" in (options.time_format or "") and not dated:
        dated = ([n for n in among if names.suggests_time(table.names[n])] or among)[:1]
    position = _best_column(table, dated) if dated else None
    # A date that is the same in every row may be that of the export, so other times come first.
    may_be_export_date = not chosen and clock is None and len(table) > 1
    if position is None or (may_be_export_date and _is_constant(table.columns[position])):
        if parts := dates_from_parts(table, among):
            return parts
        if numeric := find_numeric_dates(table, kinds, chosen, options.time_format):
            return read_numeric_times(table, numeric[0], numeric[1], options), [numeric[0]]
    return None if position is None else (_read_column(table, position, clock, options), [position])


def _is_constant(column: pa.Array) -> bool:
    return len(column[:_QUICK_CHECK_ROWS].unique()) == 1 and len(column.unique()) == 1


def _is_dotted_clock(table: Table, kinds: list[Kind], position: int) -> bool:
    """True for times such as `13.45`, right after a date that repeats for many of them."""
    if not position or kinds[position - 1 : position + 1] != [Kind.DATE, Kind.NUMBER]:
        return False
    days, cells = (
        table.columns[position - 1][:_DOTTED_SAMPLE_ROWS],
        table.text(position, _DOTTED_SAMPLE_ROWS),
    )
    fits = pc.all(pc.match_substring_regex(cells, r"^([01]?\d|2[0-4])\.[0-5][05]$")).as_py()
    return (
        fits
        and len(days.unique()) < len(days) / _MIN_DOTTED_TIMES
        and len(cells.unique()) > _MIN_DOTTED_TIMES
    )


def _add_clock(
    dates: pd.DatetimeIndex, table: Table, clock: int, timezone: str | None
) -> pd.DatetimeIndex:
    days = pa.array(dates.to_numpy().astype("datetime64[D]")).cast(pa.string())
    pair = Table(["date", table.names[clock]], [days, table.columns[clock]], table.locations)
    return read_timestamps(pair, 0, ReadOptions(timezone=timezone), clock_position=1)


def _in_stated_zone(
    wall: pd.DatetimeIndex, table: Table, kinds: list[Kind], used: list[int], timezone: str | None
) -> pd.DatetimeIndex:
    """Apply "UTC" in the time column's name, or a column that says CET or CEST in each row."""
    if any(names.suggests_utc(table.names[n]) for n in used):
        return from_utc(wall.tz_localize("UTC"), timezone)
    for position in range(max(used) + 1, min(max(used) + 3, len(kinds))):
        if kinds[position] is Kind.TEXT:
            zones, row_codes = factorize(table.text(position))
            if minutes := named_offsets(zones):
                return from_offsets(wall, np.array(minutes)[row_codes], timezone)
    return wall


def _is_end_time(name: str) -> bool:
    """True for the name of an interval's end time, such as `End` or `Datum bis`."""
    if not re.search("(?i)end|bis|to|til|fin", name):
        return False
    text = names.as_words(name)
    return names.suggests_end(name) and (
        text in ("end", "ende", "bis", "to") or bool(re.search("dat[eu]|time|zeit", text))
    )


def _read_column(
    table: Table, position: int, clock: int | None, options: ReadOptions
) -> pd.DatetimeIndex:
    column = table.columns[position]
    if pa.types.is_timestamp(column.type):
        index = pd.DatetimeIndex(column.to_pandas())
        if index.hasnans:
            raise table.bad_cell(
                index.isna().argmax(), position, "is no time. Fill it in, or delete the row."
            )
        return index
    cells = table.text(position, _CLOCK_SAMPLE_ROWS)
    has_clock = pc.any(pc.match_substring_regex(cells, _OWN_CLOCK)).as_py()
    return read_timestamps(table, position, options, None if has_clock else clock)


def _best_column(table: Table, dated: list[int]) -> int:
    """Choose the finest date column. Prefer a start to an end, then UTC, which repeats no hour."""
    dated = [n for n in dated if not names.suggests_bookkeeping(table.names[n])] or dated
    if len(dated) == 1:
        return dated[0]
    counts = {n: len(table.columns[n].unique()) for n in dated}

    def rank(n: int) -> tuple[bool, bool]:
        exact = re.search(r":\d\d(\.\d+)? ?(Z|[-+]\d\d:?\d\d)$", str(table.columns[n][0].as_py()))
        return names.suggests_end(table.names[n]), not (exact or names.suggests_utc(table.names[n]))

    return min(
        (n for n in dated if counts[n] >= _MIN_DISTINCT_SHARE * max(counts.values())), key=rank
    )


def _refuse_unread_times(table: Table, kinds: list[Kind], chosen: list[int]) -> None:
    """Raise or warn if a column looks like times, so that numbering the rows does not hide it."""
    fault = (
        "is not a time in a known format. Give its time_format, such as '%d.%m.%Y %H:%M', "
        "name another time_column, or set time_column=false to number the rows."
    )
    if chosen:
        raise table.bad_cell(0, chosen[0], fault)
    for position, (name, kind) in enumerate(zip(table.names, kinds, strict=True)):
        if kind is Kind.TEXT:
            numbers = len(re.findall(r"\d+", table.text(position, 1)[0].as_py()))
            if (numbers and names.suggests_time(name)) or (position == 0 and numbers > 2):
                raise table.bad_cell(0, position, fault)
        elif kind is Kind.CLOCK:
            log.warning(f"Column {quote(name)} has times of day but no date; rows are numbered.")
        elif kind is Kind.NUMBER and names.as_words(name) in DATE_NAMES:
            log.warning(f"Column {quote(name)} was read as values. If it is time, set time_format.")
