"""Read Australian interval meter data, after AEMO's Meter Data File Format Specification.

A line's first cell is its record type: 100 is the header, 200 opens a channel of a meter (an NMI),
300 holds one day's values and their quality, and 400 the quality of some of its intervals.

    100,NEM12,202401020000,FROM,TO
    200,6001234567,E1,E1,E1,N1,M1,kWh,30,
    300,20240101,0.21,0.19,…,A,,,20240102000000,
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.files.delimited import numbered_rows
from tsgan_lab.data.reading.layouts.body import Row, is_blank, no_data_error
from tsgan_lab.data.reading.notes import counted, log, quote
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import RowLocations, Table
from tsgan_lab.data.reading.times.timestamps import read_timestamps
from tsgan_lab.data.reading.times.zones import from_standard_time
from tsgan_lab.data.reading.values.numbers import read_numbers
from tsgan_lab.errors import TsganError

# Some retailers leave out the 100 record.
_START = re.compile(
    rb'(?im)^[ "]*(?:100[ "]*([,;\t|])[ "]*NEM(1[23])\b'
    rb'|200[ "]*([,;\t|])(?:.*?\3){6}.*\n[ "]*300[ "]*\3[ "]*\d{8}(?:.*?\3){24})'
)
# The quality flag that follows a day's values, such as A (actual), N (null) or S14 (substituted).
_QUALITY = re.compile(r"[AEFNSV](?:\d\d)?", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6}
_MINUTES_A_DAY = 1440

# The first record must come this early.
_HEAD_BYTES = 2**13


@dataclass(frozen=True)
class _Channel:
    """A 200 record: one quantity of one meter, such as its import `E1`."""

    nmi: str
    suffix: str
    unit: str
    minutes: int


@dataclass(frozen=True)
class _Day:
    """A 300 record: one day of one channel."""

    channel: _Channel
    line: int
    date: str
    cells: list[str] = field(repr=False)
    updated: str


def read_nem12(text: bytes, source: str, options: ReadOptions) -> Table | None:
    start = _START.search(text, 0, _HEAD_BYTES)
    if not start:
        return None
    if start[2] == b"13":
        raise TsganError(
            f"{source} is a NEM13 file, of meter readings that are months apart. Ask for the "
            "interval data, in NEM12."
        )
    separator, at = (start[1] or start[3]).decode(), start.start()
    rows = list(numbered_rows(memoryview(text)[at:], separator, text.count(b"\n", 0, at), source))
    days = _parse_days([(line, row) for line, row in rows if not is_blank(row[1:])], source)
    if not days:
        raise no_data_error(source, [])
    last_line, last = next((line, row) for line, row in reversed(rows) if not is_blank(row))
    if last[0].strip() != "900":
        log.warning(
            f"{source} stops at line {last_line} without the end record 900, so it may be cut off "
            "and lack days or channels. If so, export it again."
        )
    several = len({day.channel.nmi for day in days}) > 1
    labels = [f"{d.channel.nmi} {d.channel.suffix}" if several else d.channel.suffix for d in days]
    asked = {names.normalised(name) for name in listed(options.columns)}
    if asked and asked <= set(map(names.normalised, labels)):
        pairs = [
            pair for pair in zip(days, labels, strict=True) if names.normalised(pair[1]) in asked
        ]
        days, labels = [day for day, _ in pairs], [label for _, label in pairs]
    log.info("A NEM12 file. Each row was dated to the start of its interval, in market time.")
    return _build_table(days, labels, source, separator, options)


def _parse_days(rows: list[tuple[int, Row]], source: str) -> list[_Day]:
    """Parse the records into days, each with the channel that it stands under."""
    days: list[_Day] = []
    channel = None
    for line, row in rows:
        cells, where = [cell.strip() for cell in row] + [""] * 9, f"{source}, line {line}"
        if cells[0] == "200":
            _, nmi, _, register, suffix, _, _, unit, interval, *_ = cells
            minutes = int(interval) if re.fullmatch(r"[0-9]{1,4}", interval) else 0
            if not minutes or _MINUTES_A_DAY % minutes:
                raise TsganError(
                    f"{where}: {quote(interval)} is no interval in minutes. Correct it."
                )
            channel = _Channel(nmi, suffix or register, unit.lower(), minutes)
        elif cells[0] == "300" and channel:
            days.append(_parse_day(cells, channel, line, where))
        elif cells[0] == "400" and days:
            _blank_null_data(cells, days[-1], where)
        elif cells[0] not in ("100", "500", "550", "900"):
            raise TsganError(
                f"{where} begins with {quote(cells[0])}, which is no NEM12 record at this place. "
                "Export the file again."
            )
    return days


def _parse_day(cells: list[str], channel: _Channel, line: int, where: str) -> _Day:
    """Parse `300, date, values…, quality, reason code, reason, time of update`."""
    expected = _MINUTES_A_DAY // channel.minutes
    filled = max(position for position, cell in enumerate(cells) if cell)
    end = next((n for n in range(2, len(cells)) if _QUALITY.fullmatch(cells[n])), filled + 1)
    if end - 2 != expected:
        raise TsganError(
            f"{where} has {end - 2} values, but a day of {channel.minutes}-minute intervals has "
            f"{expected}. Export the file again."
        )
    values = [""] * expected if cells[end].upper().startswith("N") else cells[2:end]
    return _Day(channel, line, date=cells[1], cells=values, updated=cells[end + 3])


def _blank_null_data(cells: list[str], day: _Day, where: str) -> None:
    """Apply `400, first, last, quality`. Intervals of quality N hold zeros that nobody measured."""
    if cells[3].upper().startswith("N"):
        first, last = (int(cell) if cell.isdecimal() else 0 for cell in cells[1:3])
        if not 1 <= first <= last <= len(day.cells):
            raise TsganError(f"{where} names intervals that the day lacks. Export the file again.")
        day.cells[first - 1 : last] = [""] * (last - first + 1)


def _build_table(
    days: list[_Day], labels: list[str], source: str, separator: str, options: ReadOptions
) -> Table:
    """Build a column per channel, on one interval length. A day's latest update wins."""
    lines, counts = [day.line for day in days], [len(day.cells) for day in days]
    date_table = Table(
        ["date"], [pa.array([day.date for day in days])], RowLocations.of(source, lines)
    )
    row_of, dates = pd.factorize(read_timestamps(date_table, 0, options), sort=True)
    cells = pa.array([cell or None for day in days for cell in day.cells], pa.string())
    locations = RowLocations.of(source, np.repeat(lines, counts))
    flat = Table(
        ["value"], [cells], locations, separator, decimal="." if separator == "," else None
    )
    values = read_numbers(flat, [0], options, required=True)["value"].to_numpy()

    minutes = math.lcm(*{day.channel.minutes for day in days})
    if any(day.channel.minutes < minutes for day in days):
        log.warning(
            f"The intervals differ in length, and all were brought to {minutes} minutes: energy "
            "by its sum, and the rest by its mean."
        )
    channels = {label: day.channel for label, day in zip(labels[::-1], days[::-1], strict=True)}
    column_of = {label: n for n, label in enumerate(dict.fromkeys(labels))}
    per_day = _MINUTES_A_DAY // minutes
    limits.check_shape(len(dates) * per_day, len(channels), source)
    block = np.full((len(channels), len(dates), per_day), np.nan)
    pieces, replaced = np.split(values, np.cumsum(counts)[:-1]), 0
    for n in sorted(range(len(days)), key=lambda n: days[n].updated):
        unit, slot = channels[labels[n]].unit, block[column_of[labels[n]], row_of[n]]
        fine = pieces[n].reshape(per_day, -1) * _unit_factor(days[n], unit, source)
        new = fine.sum(axis=1) if unit.endswith("h") else fine.mean(axis=1)
        replaced += not (np.isnan(slot).all() or np.array_equal(slot, new, equal_nan=True))
        slot[:] = new
    if replaced:
        log.warning(f"{counted(replaced, 'day')} came twice with other values; the later was kept.")

    since_midnight = np.arange(0, _MINUTES_A_DAY, minutes).astype("timedelta64[m]")
    wall = pd.DatetimeIndex((dates.to_numpy()[:, None] + since_midnight).ravel())
    # Western Australia has a market, and a market time, of its own.
    offset = 8 if options.timezone == "Australia/Perth" else 10
    line_of_date = pd.Series(lines).groupby(row_of).first()
    return Table(
        names.make_distinct(["time", *column_of]),
        [
            pa.array(from_standard_time(wall, offset, options.timezone)),
            *(pa.array(channel.ravel()) for channel in block),
        ],
        RowLocations.of(source, np.repeat(line_of_date, per_day)),
        header_attributes={
            "NMI": {label: channel.nmi for label, channel in channels.items()},
            "suffix": {label: channel.suffix for label, channel in channels.items()},
            "unit": {label: channel.unit for label, channel in channels.items()},
        },
    )


def _unit_factor(day: _Day, unit: str, source: str) -> float:
    """The factor from a day's unit to its channel's first, as from Wh to kWh after a new meter."""
    current, first = (
        re.fullmatch(r"([km]?)(.*)", name, re.DOTALL) for name in (day.channel.unit, unit)
    )
    if not current or not first or current[2] != first[2]:
        raise TsganError(
            f"{source}, line {day.line}: the channel {quote(day.channel.suffix)} changes from "
            f"{quote(unit)} to {quote(day.channel.unit)}. Export the two periods apart."
        )
    return _PREFIXES[current[1]] / _PREFIXES[first[1]]
