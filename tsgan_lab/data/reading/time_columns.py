"""Choose the column or columns that give each row's time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.notes import log, quote
from tsgan_lab.data.reading.numeric_times import (
    NUMERIC_FORMATS,
    is_whole,
    numbers_in,
    numeric_format,
    read_numeric_times,
)
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.stamps import read_stamps
from tsgan_lab.data.reading.table import Table, distinct
from tsgan_lab.data.reading.time_parts import add_numbered_clock, dates_from_parts
from tsgan_lab.data.reading.zones import from_offsets, from_utc, named_offsets
from tsgan_lab.errors import TsganError

_STEP_NAMES = {"time", "t", "step", "time step", "timestep", "timestamp", "index", "ds", "time idx"}
_ROW_LABELS = "Unnamed: 0"


@dataclass(frozen=True)
class Times:
    """Each row's time, or None, and the columns that are spent on it."""

    index: pd.Index | None
    columns: list[int]


def read_times(table: Table, kinds: list[Kind], options: ReadOptions) -> Times:
    form = options.time_format
    if form and "%" not in form and form not in NUMERIC_FORMATS:
        raise TsganError(
            f"time_format={form!r} is neither a pattern such as '%d.%m.%Y %H:%M' nor one of "
            f"{', '.join(NUMERIC_FORMATS)}."
        )
    labels = [0] if table.names[0] == _ROW_LABELS and is_whole(numbers_in(table, 0)) else []
    if options.time_column is False:
        return Times(None, labels)
    chosen = [
        names.require(n, table.names, table.origins.source) for n in listed(options.time_column)
    ]
    if len(chosen) == 1 and kinds[chosen[0]] is Kind.CLOCK:
        chosen += [n for n, kind in enumerate(kinds) if kind is Kind.DATE]
    if table.is_own_output and not chosen:
        chosen = [1]
    times = _calendar_times(table, kinds, chosen, options) or _step_counts(
        table, kinds, chosen, options
    )
    if times is None:
        _refuse_unread_times(table, kinds, chosen, options)
        return Times(None, labels)
    return Times(times.index, times.columns + labels)


def _calendar_times(
    table: Table, kinds: list[Kind], chosen: list[int], options: ReadOptions
) -> Times | None:
    if options.time_format == "steps":
        return None
    among = chosen or list(range(len(kinds)))
    beside = chosen if len(chosen) > 1 else list(range(len(kinds)))
    dated = [n for n in among if kinds[n] is Kind.DATE]
    if options.time_format and "%" in options.time_format and not dated:
        likely = [n for n in among if names.suggests_time(table.names[n])]
        dated = (likely or among)[:1]
    clocks = [n for n in beside if kinds[n] is Kind.CLOCK]
    clock = min(clocks, key=lambda n: names.suggests_end(table.names[n]), default=None)

    position = _best_column(table, dated) if dated else None
    # The date of the export, on every row, gives way to years or epoch counts.
    weak = position is None or (
        not chosen and len(table) > 1 and len(table.columns[position].unique()) == 1
    )
    if weak and (parts := dates_from_parts(table, among)):
        index, used = parts
    elif weak and (numeric := _numeric_column(table, kinds, among, bool(chosen), options)):
        index, used = read_numeric_times(table, *numeric, options), [numeric[0]]
    elif position is not None:
        index, used = _read_column(table, position, clock, options), [position]
    else:
        return None

    if index.tz is None and index.is_normalized:
        if clock is not None and (not index.is_unique or len(chosen) > 1):
            days = pa.array(index.to_numpy().astype("datetime64[D]")).cast(pa.string())
            pair = Table(
                [table.names[used[0]], table.names[clock]],
                [days, table.columns[clock]],
                table.origins,
            )
            index, used = (
                read_stamps(pair, 0, ReadOptions(timezone=options.timezone), 1),
                [*used, clock],
            )
        elif not index.is_unique or len(chosen) > len(used):
            free = [n for n in beside if n not in used and kinds[n] is Kind.NUMBER]
            index, more = add_numbered_clock(index, table, free, options.timezone)
            used += more
    if index.tz is None and not index.is_normalized:
        index = _in_stated_zone(index, table, kinds, used, options.timezone)
    ends = [
        n for n, name in enumerate(table.names) if kinds[n] is Kind.NUMBER and _is_end_time(name)
    ]
    return Times(index, used + ([] if table.is_own_output else ends))


def _in_stated_zone(
    wall: pd.DatetimeIndex, table: Table, kinds: list[Kind], used: list[int], timezone: str | None
) -> pd.DatetimeIndex:
    """Heed "UTC" in the time column's name, or a column that says CET or CEST on each row."""
    if any(names.suggests_utc(table.names[n]) for n in used):
        return from_utc(wall.tz_localize("UTC"), timezone)
    for position in range(max(used) + 1, min(max(used) + 3, len(kinds))):
        if kinds[position] is Kind.TEXT:
            zones, of_row = distinct(table.text(position))
            if minutes := named_offsets(zones):
                return from_offsets(wall, np.array(minutes)[of_row], timezone)
    return wall


def _is_end_time(name: str) -> bool:
    text = names.words(name)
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
    cells = table.text(position)
    has_clock = pc.any(pc.match_substring_regex(cells[:500], r"[1-9]\d?:\d|:\d?[1-9]")).as_py()
    return read_stamps(table, position, options, None if has_clock else clock)


def _best_column(table: Table, dated: list[int]) -> int:
    """The finest column; among equals one in UTC, which has no repeated hour, and a start."""
    dated = [n for n in dated if not names.suggests_bookkeeping(table.names[n])] or dated
    if len(dated) == 1:
        return dated[0]
    counts = {n: len(table.columns[n].unique()) for n in dated}

    def rank(n: int) -> tuple[bool, bool]:
        exact = re.search(r":\d\d(\.\d+)? ?(Z|[-+]\d\d:?\d\d)$", str(table.columns[n][0].as_py()))
        return names.suggests_end(table.names[n]), not (exact or names.suggests_utc(table.names[n]))

    return min((n for n in dated if counts[n] >= 0.6 * max(counts.values())), key=rank)


def _numeric_column(
    table: Table, kinds: list[Kind], among: list[int], chosen: bool, options: ReadOptions
) -> tuple[int, str] | None:
    for position in sorted(among, key=lambda n: names.suggests_end(table.names[n])):
        name = table.names[position]
        named = chosen or names.suggests_time(name) or name == "t"
        if kinds[position] is not Kind.NUMBER or not (named or position == 0):
            continue
        if options.time_format in NUMERIC_FORMATS and named:
            return position, options.time_format
        if table.is_own_output:
            return None
        numbers = numbers_in(table, position)
        form = options.time_format or numeric_format(numbers, name)
        if form is None:
            continue
        # Measurements can look like times too, but they do not advance evenly.
        steps = np.diff(numbers)
        even = (
            len(steps) > 1
            and np.isclose(steps, np.median(steps), 0.15, 0).mean() > 0.7
            and np.median(steps) != 0
        )
        if form == "excel":
            plain_name = names.words(name) in _STEP_NAMES or "dat" in name.lower()
            fits = (
                chosen
                or (named and (even or plain_name))
                or (even and not is_whole(numbers) and abs(np.median(steps)) < 1 and len(kinds) > 1)
            )
        else:
            fits = named or options.time_format is not None or (even and len(kinds) > 1)
        if fits:
            return position, form
    return None


def _step_counts(
    table: Table, kinds: list[Kind], chosen: list[int], options: ReadOptions
) -> Times | None:
    """A column that merely counts: named so, or the row labels that pandas and R write."""
    named = [n for n, name in enumerate(table.names) if names.words(name) in _STEP_NAMES]
    for position in chosen[:1] or [*named, 0]:
        if kinds[position] is not Kind.NUMBER:
            continue
        numbers = numbers_in(table, position)
        steps = np.diff(numbers)
        if position in chosen:
            fits = True
        elif position in named:
            # In a long table the count starts again with each series.
            fits = (
                max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8 and steps.any()
                if len(steps)
                else False
            )
        elif table.names[0] == _ROW_LABELS:
            fits = is_whole(numbers) and (steps > 0).all()
        else:
            fits = (
                not table.has_header
                and len(steps) > 8
                and numbers[0] in (0, 1)
                and (steps == 1).all()
            )
        if fits and len(kinds) > 1:
            return Times(read_numeric_times(table, position, "steps", options), [position])
    return None


def _refuse_unread_times(
    table: Table, kinds: list[Kind], chosen: list[int], options: ReadOptions
) -> None:
    """Numbering the rows must not hide a time column that could not be read."""
    for position in chosen or range(len(kinds)):
        cell = table.text(position)[0].as_py() if kinds[position] is Kind.TEXT or chosen else ""
        digits = len(re.findall(r"\d+", cell))
        if (
            chosen
            or (digits and names.suggests_time(table.names[position]))
            or (position == 0 and digits > 2)
        ):
            raise table.bad_cell(
                0,
                position,
                "is not a time in a known format. Give its time_format, such as '%d.%m.%Y %H:%M', "
                "name another time_column, or set time_column=false to number the rows.",
            )
    for name, kind in zip(table.names, kinds, strict=True):
        if kind is Kind.NUMBER and names.words(name) in ("date", "datum", "datetime", "timestamp"):
            log.warning(
                f"Column {quote(name)} was read as values. If it holds times, set time_column and time_format."
            )
    if Kind.CLOCK in kinds:
        name = quote(table.names[kinds.index(Kind.CLOCK)])
        log.warning(f"Column {name} has times of day but there is no date; rows are numbered.")
