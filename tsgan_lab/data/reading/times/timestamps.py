"""Parse a column of text as timestamps, in one format for the whole column.

Each cell is split into a date and the rest. Only the distinct dates and the distinct rests are
parsed, by `dates` and `time_of_day`.
"""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading.cells import WEEKDAY
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table, factorize, to_mask
from tsgan_lab.data.reading.times.cjk import westernised_column
from tsgan_lab.data.reading.times.dates import DAY, read_dates
from tsgan_lab.data.reading.times.time_of_day import read_times_of_day
from tsgan_lab.data.reading.times.zones import MAX_OFFSET_HOURS, from_offsets
from tsgan_lab.errors import TsganError

# These bring a cell to the form "date time".
_TIMESTAMP_REWRITES = (
    (r"[\s\x{a0}\x{202f}]{2,}|[\x{a0}\x{202f}]", " "),
    (r"^(\d{8})(\d)", r"\1 \2"),  # 202401311345
    (r"^(\d{1,2}:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? (.*)$", r"\2 \1"),  # 13:45, 31.01.2024
    (r"^(\pL{3} \pL{3} \d\d?) (\d\d:\d\d.*) (\d{4})$", r"\1 \3 \2"),  # Wed Jan 31 13:45 2024
)
_PARTS = rf"^(?:{WEEKDAY})??(?P<day>{DAY})(?P<rest>(?:\D.*)?)$"
_ZONE_NAME = r"([\d ])(?:[A-Z]{3,5}|[A-Z][a-z]+/[A-Za-z_/]+)"
_CLOCK_REWRITES = (
    # Excel's date for a bare time of day.
    (r"^(?:1899-12-3[01]|1900-01-01) ", ""),
    # The end of a range, when it has its own date. A zone in brackets after it holds for both.
    (rf"(?: (?:-|to|bis) | ?[–—/] ?)(?:{WEEKDAY})??(?:{DAY})[^(]*", " "),
    (r"-\d\d[./]\d\d[./]\d{4}[^(]*", " "),
    (r"(\([A-Z]+\)) +\(.*", r"\1"),
    # A zone's name before its offset says nothing more: CEST+0200, EST (UTC-5).
    (rf"{_ZONE_NAME} ?([-+]\d\d(?::?\d\d)?)$", r"\1 UTC\2"),
    (rf"{_ZONE_NAME} \(?(?:UTC|GMT)?([-+]\d\d?(?::?\d\d)?)\)?$", r"\1 UTC\2"),
)
_PLAIN_DAY = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2})"
_PLAIN_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: [AP]M)?"
_REMEDY = "Correct it, or give the column's time_format, such as '%d.%m.%Y %H:%M'."

# Rows that are tried first, since a cast that fails on a whole column is slow.
_QUICK_CHECK_ROWS = 20


def read_timestamps(
    table: Table, position: int, options: ReadOptions, clock_position: int | None = None
) -> pd.DatetimeIndex:
    """Parse the column at `position`, with the times of day at `clock_position` if given.

    The result has a zone only if the cells have UTC offsets.
    """
    text = table.text(position)
    if "%" not in (options.time_format or ""):
        text = westernised_column(text)
    if clock_position is not None:
        text = _filled_down(text)
    if options.time_format and "%" in options.time_format:
        if clock_position is not None and any(f"%{c}" in options.time_format for c in "HIT"):
            text = pc.binary_join_element_wise(text, table.text(clock_position), " ")
            return _parse_with_format(table, position, text, options)
        dates = _parse_with_format(table, position, text, options)
        if clock_position is None:
            return dates
        text = pa.array(dates.strftime("%Y-%m-%d"), pa.string())
    elif clock_position is None and (iso := _parse_iso(text)) is not None:
        return iso

    days, rests = _split(text)
    if clock_position is not None:
        rests = westernised_column(table.text(clock_position))
    encoded = rests.fill_null("").dictionary_encode()
    clock_texts, clock_of_rest = factorize(_rewrite(encoded.dictionary, _CLOCK_REWRITES))
    clock_of_row = clock_of_rest[encoded.indices.to_numpy()]
    clocks = read_times_of_day(clock_texts)
    day_texts, day_of_row = factorize(days)
    is_subdaily = len({clock.microseconds for clock in clocks if clock}) > 1
    found = read_dates(day_texts, options.dayfirst, is_subdaily, table.label(position))
    _refuse_first(table, position, [day is None for day in found], day_of_row, "date")
    clock_column = position if clock_position is None else clock_position
    _refuse_first(table, clock_column, [clock is None for clock in clocks], clock_of_row, "time")

    read = [clock for clock in clocks if clock]
    since_midnight = np.array([clock.microseconds for clock in read], "timedelta64[us]")
    wall = pd.DatetimeIndex(
        np.array(found, "datetime64[us]")[day_of_row] + since_midnight[clock_of_row]
    )
    lacking = np.array([clock.offset_minutes is None for clock in read])
    if lacking.all():
        return wall
    if lacking.any():
        fault = "has no UTC offset, unlike other rows. Correct it."
        raise table.bad_cell(lacking[clock_of_row].argmax(), clock_column, fault)
    offsets = np.array([clock.offset_minutes for clock in read])
    _refuse_first(
        table, clock_column, list(abs(offsets) > MAX_OFFSET_HOURS * 60), clock_of_row, "time"
    )
    return from_offsets(wall, offsets[clock_of_row], options.timezone)


def _split(text: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Split each cell into its date and the rest. A month or a quarter has no rest."""
    if plain := _split_at_space(text):
        return plain
    encoded = text.dictionary_encode()
    timestamps = _rewrite(encoded.dictionary, _TIMESTAMP_REWRITES)
    days, rests = pc.extract_regex(timestamps, _PARTS).flatten()
    return pc.coalesce(days, timestamps).take(encoded.indices), rests.take(encoded.indices)


def _split_at_space(text: pa.Array) -> tuple[pa.Array, pa.Array] | None:
    """Split cells such as `31.01.2024 13:45` quickly; None unless all are that plain."""
    if not re.fullmatch(f"{_PLAIN_DAY} {_PLAIN_CLOCK}", text[0].as_py()):
        return None
    halves = pc.split_pattern(text, " ", max_splits=1)
    if pc.min(pc.list_value_length(halves)).as_py() < 2:
        return None
    days, clocks = (pc.list_element(halves, n) for n in (0, 1))
    for cells, pattern in ((days, _PLAIN_DAY), (clocks, _PLAIN_CLOCK)):
        if not pc.all(pc.match_substring_regex(cells.unique(), f"^{pattern}$")).as_py():
            return None
    return days, clocks


def _rewrite(text: pa.Array, rules: tuple[tuple[str, str], ...]) -> pa.Array:
    for pattern, replacement in rules:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _parse_iso(text: pa.Array) -> pd.DatetimeIndex | None:
    """Parse ISO times without an offset by Arrow's fast cast; None if any cell is not one."""
    try:
        text[:_QUICK_CHECK_ROWS].cast(pa.timestamp("us"))
        times = pd.DatetimeIndex(text.cast(pa.timestamp("us")).to_numpy())
    except pa.ArrowInvalid:
        return None
    return times if times.min().year > 1 and times.max().year < 9999 else None


def _filled_down(text: pa.Array) -> pa.Array:
    """Sheets often give the date on a day's first row only."""
    return pc.fill_null_forward(pc.if_else(pc.equal(text, ""), None, text)).fill_null("")


def _refuse_first(
    table: Table, position: int, bad: list[bool], row_codes: np.ndarray, what: str
) -> None:
    """Raise for the first row that did not parse. `bad` has a flag per distinct cell."""
    if any(bad):
        row = np.array(bad)[row_codes].argmax()
        if to_mask(pc.equal(table.text(position), ""))[row]:
            raise table.bad_cell(row, position, f"is no {what}. Fill it in, or delete the row.")
        raise table.bad_cell(row, position, f"is not a {what} like the column's others. {_REMEDY}")


def _parse_with_format(
    table: Table, position: int, text: pa.Array, options: ReadOptions
) -> pd.DatetimeIndex:
    pattern = str(options.time_format)
    try:
        times = pd.to_datetime(
            text.to_pylist(), format=pattern, errors="coerce", utc="%z" in pattern
        )
    except ValueError as error:
        raise TsganError(f"time_format={pattern!r} cannot be used: {error}.") from error
    if times.hasnans:
        raise table.bad_cell(
            times.isna().argmax(), position, f"does not fit time_format={pattern!r}."
        )
    return times.as_unit("us")
