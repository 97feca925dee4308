"""The .tsf files of the Monash forecasting archive (Godahewa et al. 2021)."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.layouts.body import no_rows
from tsgan_lab.data.reading.layouts.ids import label_rows, named_ids, row_ids
from tsgan_lab.data.reading.notes import counted, log, quote
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Origins, Table
from tsgan_lab.data.reading.times.stamps import read_stamps
from tsgan_lab.data.reading.values.numbers import read_numbers
from tsgan_lab.errors import TsganError

_DATA = re.compile(rb"(?im)^[ \t]*@data[ \t]*$")
# Each word for a step, as a count of seconds ("s") or of months ("M").
_STEPS = {
    **{"second": (1, "s"), "minute": (60, "s"), "half_hour": (1800, "s"), "hour": (3600, "s")},
    **{"day": (86_400, "s"), "dai": (86_400, "s"), "week": (604_800, "s")},
    **{"month": (1, "M"), "quarter": (3, "M"), "year": (12, "M")},
}


def read_tsf(text: bytes, source: str, options: ReadOptions) -> Table | None:
    data = _DATA.search(text, 0, 2**16) if b"@" in text[: 2**16] else None
    head = text[: data.start()].decode() if data else ""
    attributes = re.findall(r"(?im)^[ \t]*@attribute[ \t]+(\S+)[ \t]+(\S+)", head)
    if not data or not attributes:
        return None
    facts, cells = _series(text, data.end(), [name for name, _ in attributes], source)
    lengths = pc.list_value_length(cells).to_numpy()
    origins = Origins.of(source, np.repeat(facts.origins.line, lengths))
    flat = Table(["value"], [cells.flatten()], origins, ",", decimal=".")
    values = read_numbers(flat, [0], replace(options, decimal="."), required=True)[
        "value"
    ].to_numpy()

    dated = [n for n, (_, kind) in enumerate(attributes) if kind.lower() == "date"]
    frequency = re.search(r"(?im)^[ \t]*@frequency[ \t]+(\S+)", head)
    if dated and frequency and options.time_column is not False:
        starts = read_stamps(facts, dated[0], ReadOptions()).tz_localize(None)
        first_rows, origin, step = _on_one_grid(starts, frequency[1], source)
    else:
        first_rows, origin, step = np.zeros(len(facts), np.int64), np.array(0), np.array(1)
    rows = int((first_rows + lengths).max())
    limits.check_shape(rows, len(facts), f"With a column for each series, {source}")
    block = np.full((len(facts), rows), np.nan)
    for row, first, own in zip(
        block, first_rows, np.split(values, np.cumsum(lengths)), strict=False
    ):
        row[first : first + len(own)] = own
    times = origin + step * np.arange(rows)

    others = [n for n in range(len(attributes)) if n not in dated]
    ids = named_ids(facts, options) or row_ids(facts, others)
    found, of_row = label_rows(facts, ids) if ids else (["value"], np.zeros(len(facts), int))
    is_timed = times.dtype.kind == "M"
    time, *labels = names.make_distinct(
        ["time" if is_timed else "step", *(found[n] for n in of_row)]
    )
    log.info(f"A .tsf file of {len(labels):,} series.")
    return Table(
        [time, *labels],
        [pa.array(times.astype("datetime64[us]") if is_timed else times), *map(pa.array, block)],
        Origins.of(source, np.arange(1, rows + 1), "step"),
        about={
            facts.names[n]: dict(zip(labels, facts.text(n).to_pylist(), strict=True))
            for n in others
        },
        value_name="value",
        id_columns=tuple(facts.names[n] for n in ids),
    )


def _series(text: bytes, start: int, attributes: list[str], source: str) -> tuple[Table, pa.Array]:
    """A table of each line's attributes, and the list of its cells."""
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
        raise no_rows(source, [])
    *columns, values = (pa.array(column, pa.string()) for column in zip(*rows, strict=True))
    facts = Table(names.make_distinct(attributes), columns, Origins.of(source, lines))
    return facts, pc.split_pattern(values, ",")


def _on_one_grid(
    starts: pd.DatetimeIndex, frequency: str, source: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row at which each series begins, the first row's time, and the step."""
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
