"""Read the .tsf files of the Monash forecasting archive (Godahewa et al. 2021).

Each line after `@data` holds one series, after its attributes:

    @attribute series_name string
    @attribute start_timestamp date
    @frequency hourly
    @data
    T1:2015-01-01 00-00-00:3.1,2.9,?,3.4
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.layouts.body import no_data_error
from tsgan_lab.data.reading.layouts.ids import label_rows, named_ids, row_ids
from tsgan_lab.data.reading.notes import counted, log, quote
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import RowLocations, Table
from tsgan_lab.data.reading.times.timestamps import read_timestamps
from tsgan_lab.data.reading.values.numbers import read_numbers
from tsgan_lab.errors import TsganError

_DATA = re.compile(rb"(?im)^[ \t]*@data[ \t]*$")
# Each word for a step, as a count of seconds ("s") or of months ("M").
_STEPS = {
    **{"second": (1, "s"), "minute": (60, "s"), "half_hour": (1800, "s"), "hour": (3600, "s")},
    **{"day": (86_400, "s"), "dai": (86_400, "s"), "week": (604_800, "s")},
    **{"month": (1, "M"), "quarter": (3, "M"), "year": (12, "M")},
}

# `@data` must come this early.
_HEAD_BYTES = 2**16


def read_tsf(text: bytes, source: str, options: ReadOptions) -> Table | None:
    data = _DATA.search(text, 0, _HEAD_BYTES) if b"@" in text[:_HEAD_BYTES] else None
    head = text[: data.start()].decode() if data else ""
    attributes = re.findall(r"(?im)^[ \t]*@attribute[ \t]+(\S+)[ \t]+(\S+)", head)
    if not data or not attributes:
        return None
    attribute_rows, cells = _split_lines(text, data.end(), [name for name, _ in attributes], source)
    lengths = pc.list_value_length(cells).to_numpy()
    _warn_if_cut(text, head, lengths, attribute_rows.locations.at(-1))
    locations = RowLocations.of(source, np.repeat(attribute_rows.locations.line, lengths))
    flat = Table(["value"], [cells.flatten()], locations, ",", decimal=".")
    values = read_numbers(flat, [0], replace(options, decimal="."), required=True)[
        "value"
    ].to_numpy()

    dated = [n for n, (_, kind) in enumerate(attributes) if kind.lower() == "date"]
    frequency = re.search(r"(?im)^[ \t]*@frequency[ \t]+(\S+)", head)
    if dated and frequency and options.time_column is not False:
        starts = read_timestamps(attribute_rows, dated[0], ReadOptions()).tz_localize(None)
        first_rows, origin, step = _align_starts(starts, frequency[1], source)
    else:
        first_rows, origin, step = np.zeros(len(attribute_rows), np.int64), np.array(0), np.array(1)
    rows = int((first_rows + lengths).max())
    limits.check_shape(rows, len(attribute_rows), f"With a column for each series, {source}")
    block = np.full((len(attribute_rows), rows), np.nan)
    for row, first, series in zip(
        block, first_rows, np.split(values, np.cumsum(lengths)), strict=False
    ):
        row[first : first + len(series)] = series
    times = origin + step * np.arange(rows)

    others = [n for n in range(len(attributes)) if n not in dated]
    ids = named_ids(attribute_rows, options) or row_ids(attribute_rows, others)
    found, row_codes = (
        label_rows(attribute_rows, ids) if ids else (["value"], np.zeros(len(attribute_rows), int))
    )
    is_timed = times.dtype.kind == "M"
    time, *labels = names.make_distinct(
        ["time" if is_timed else "step", *(found[n] for n in row_codes)]
    )
    log.info(f"A .tsf file of {len(labels):,} series.")
    return Table(
        [time, *labels],
        [pa.array(times.astype("datetime64[us]") if is_timed else times), *map(pa.array, block)],
        RowLocations.of(source, np.arange(1, rows + 1), "step"),
        header_attributes={
            attribute_rows.names[n]: dict(
                zip(labels, attribute_rows.text(n).to_pylist(), strict=True)
            )
            for n in others
        },
        value_name="value",
        id_columns=tuple(attribute_rows.names[n] for n in ids),
    )


def _warn_if_cut(text: bytes, head: str, lengths: np.ndarray, last_line: str) -> None:
    """The format has no end mark, but a whole file ends its last line, and keeps its promises."""
    if re.search(r"(?im)^[ \t]*@equallength[ \t]+true", head) and lengths[-1] < lengths[0]:
        sign = "is shorter than the first, despite @equallength"
    elif not text.rstrip(b" \t").endswith(b"\n"):
        sign = "has no line end"
    else:
        return
    log.warning(
        f"{last_line} {sign}, so the file may be cut off, even within its last number. "
        "If so, download it again."
    )


def _split_lines(
    text: bytes, start: int, attributes: list[str], source: str
) -> tuple[Table, pa.Array]:
    """Split the data lines into a table of attributes, and a list of value cells per series."""
    lines, rows = [], []
    for line, content in enumerate(text[start:].split(b"\n"), text.count(b"\n", 0, start) + 1):
        if content.strip() and not content.lstrip().startswith(b"#"):
            row = re.sub(r"(?<=-\d\d \d\d):(\d\d):(\d\d):", r"-\1-\2:", content.decode()).split(":")
            if len(row) != len(attributes) + 1:
                raise TsganError(
                    f"{source}, line {line} has {counted(len(row), 'part')} between colons, but "
                    f"{counted(len(attributes), 'attribute')} and the values are declared. "
                    "Correct that line."
                )
            lines.append(line)
            rows.append(row)
    if not rows:
        raise no_data_error(source, [])
    *columns, values = (pa.array(column, pa.string()) for column in zip(*rows, strict=True))
    attribute_rows = Table(names.make_distinct(attributes), columns, RowLocations.of(source, lines))
    return attribute_rows, pc.split_pattern(values, ",")


def _align_starts(
    starts: pd.DatetimeIndex, frequency: str, source: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Align the series. Return the row at which each begins, the first row's time, and the step."""
    match = re.fullmatch(rf"(?:([1-9]\d{{0,3}})_)?({'|'.join(_STEPS)})(?:s|ly)?", frequency.lower())
    if not match:
        raise TsganError(
            f"{source}: @frequency {quote(frequency)} is not known. Write it as hourly or "
            "10_minutes, or set time_column=false to number the steps."
        )
    size, unit = _STEPS[match[2]]
    size *= int(match[1] or 1)
    ticks = starts.to_numpy().astype(f"datetime64[{unit}]").astype(np.int64)
    phase = int(pd.Series(ticks % size).mode()[0])
    steps, rest = np.divmod(ticks - phase, size)
    if rest.any():
        log.warning(
            f"{np.count_nonzero(rest):,} of the series start between the steps of the others, "
            "and were moved back to the step before."
        )
    origin = np.array(steps.min() * size + phase).astype(f"datetime64[{unit}]")
    return steps - steps.min(), origin, np.array(size).astype(f"timedelta64[{unit}]")
