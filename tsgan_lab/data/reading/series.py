"""From a source to a regular series: files, tables, records, then the grid."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import pandas as pd
import pyarrow as pa

from tsgan_lab.data.reading.files.decoding import decode
from tsgan_lab.data.reading.files.delimited import read_delimited
from tsgan_lab.data.reading.files.frames import as_frame, as_series, read_parquet, table_from_frame
from tsgan_lab.data.reading.files.json_tables import is_json, read_json
from tsgan_lab.data.reading.files.named import read_named_format
from tsgan_lab.data.reading.files.unpacking import File, read_files
from tsgan_lab.data.reading.files.workbooks import read_workbook
from tsgan_lab.data.reading.layouts.detectors import with_times_down
from tsgan_lab.data.reading.names import find, find_all, fold
from tsgan_lab.data.reading.notes import each_note_once
from tsgan_lab.data.reading.options import Names, ReadOptions, listed
from tsgan_lab.data.reading.panel import Panel, Roles
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.clock_changes import in_zone
from tsgan_lab.data.reading.times.grid import on_grid
from tsgan_lab.data.reading.times.resampling import resample as resample_frame
from tsgan_lab.data.reading.values.attributes import attribute_table
from tsgan_lab.data.reading.values.records import Records, join_records, read_records
from tsgan_lab.data.reading.values.summary import describe, without_padding
from tsgan_lab.data.reading.values.widening import Owner, widen
from tsgan_lab.errors import TsganError


class ArrowTable(Protocol):
    """A table of polars, pyarrow or any other library that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | ArrowTable


def read_series(
    source: Source,
    *,
    columns: Names | None = None,
    time_column: Names | bool | None = None,
    timezone: str | None = None,
    na_values: str | float | Sequence[str | float] | None = None,
    resample: str | None = None,
    aggregate: str = "mean",
    dayfirst: bool | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    id_column: Names | None = None,
) -> pd.DataFrame:
    """Read a file, folder, glob or table (pandas, polars, Arrow) as floats on a regular index.

    The index rises, and holds times, with `freq` set unless there is only one, or else integers.
    Gaps are NaN. What was read is logged to "tsgan_lab.data". The source is never changed.

    Args:
        columns: The columns to keep; spaces and letter case do not matter. Default: all numbers.
        time_column: The column of times, or several that make them up. False numbers the rows.
        timezone: The zone of the file's local times, and of the result.
        na_values: More texts or numbers that mark a gap, such as -999.
        resample: A longer step for irregular or too fine data, such as "1h".
        aggregate: How `resample` combines rows: "mean" or "sum".
        dayfirst: Whether 01/02/2024 is 1 February.
        time_format: A strftime pattern, or "epoch", "excel" or "steps" for numbers.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a text that is not Unicode.
        header: Whether a row names the columns.
        sheet: A workbook's sheet, by name or by position from 0.
        id_column: The column or columns that tell the series of a long table, or in rows, apart.
    """
    options = ReadOptions(
        columns=columns,
        time_column=time_column,
        timezone=timezone,
        na_values=na_values,
        resample=resample,
        aggregate=aggregate,
        dayfirst=dayfirst,
        time_format=time_format,
        decimal=decimal,
        encoding=encoding,
        header=header,
        sheet=sheet,
        id_column=id_column,
    )
    return read_panel(source, options).frame


def read_panel(
    source: Source,
    options: ReadOptions,
    attributes: Sequence[str] = (),
    covariates: Sequence[str] = (),
) -> Panel:
    """As `read_series`, with each column's id, the ids' `attributes`, and text `covariates`."""
    roles = Roles(tuple(listed(attributes)), tuple(listed(covariates)))
    with each_note_once():
        if isinstance(source, str | os.PathLike):
            return _read_paths([source], options, roles)
        return _read_frame(as_frame(source), options, roles)


def read_paths(sources: Iterable[str | os.PathLike[str]], options: ReadOptions) -> pd.DataFrame:
    """Read several files, folders or globs as one series."""
    return _read_paths(sources, options, Roles()).frame


def _read_paths(
    sources: Iterable[str | os.PathLike[str]], options: ReadOptions, roles: Roles
) -> Panel:
    alike: dict[tuple[object, ...], list[Table]] = {}
    for source in sources:
        for file in read_files(source):
            table = with_times_down(_read_table(file, options), options)
            key = (*map(fold, table.names), *(column.type for column in table.columns))
            alike.setdefault(key, []).append(table)
    del table, file
    parts = [part for tables in alike.values() for part in _read_together(tables, options, roles)]
    del alike
    pa.default_memory_pool().release_unused()  # the text's, which Arrow would keep for itself
    return _regular(parts, options, roles, is_export=True)


def _read_table(file: File, options: ReadOptions) -> Table:
    if file.is_workbook:
        return read_workbook(file, options)
    if file.content.startswith(b"PAR1") and b"\0" in file.content:
        return read_parquet(file)
    text = decode(file, options)
    if is_json(text) or re.search(r"\.jsonl?$", file.name, re.IGNORECASE):
        return read_json(text, file.name)
    return read_named_format(text, file.name, options) or read_delimited(text, file.name, options)


def _read_together(tables: list[Table], options: ReadOptions, roles: Roles) -> list[Records]:
    """One file may settle what another leaves open; but each may also have its own dialect."""
    try:
        return [read_records(Table.join(tables), options, roles)]
    except TsganError:
        if len(tables) == 1:
            raise
    return [read_records(table, options, roles) for table in tables]


def _read_frame(frame: pd.DataFrame, options: ReadOptions, roles: Roles) -> Panel:
    is_plain = not frame.empty and not roles.attributes
    if is_plain and (series := as_series(frame, options)) is not None:
        labels = list(series.columns)
        return Panel(series, [(None, label) for label in labels], pd.DataFrame(index=labels))
    table = table_from_frame(frame)
    has_times = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if has_times and options.time_column is not False:
        # A model keeps the options of its file, whose time and id columns a read frame has lost.
        if not any(find(name, table.names) for name in listed(options.time_column)):
            options = replace(options, time_column=table.names[0], time_format=None)
        if not any(find(name, table.names) for name in listed(options.id_column)):
            options = replace(options, id_column=None)
    parts = [read_records(with_times_down(table, options), options, roles)]
    del table
    panel = _regular(parts, options, roles, is_export=False)
    if len(frame) == 1 and isinstance(frame.index, pd.DatetimeIndex) and not options.resample:
        panel.frame.index.freq = frame.index.freq
    return panel


def _regular(parts: list[Records], options: ReadOptions, roles: Roles, is_export: bool) -> Panel:
    if options.timezone:
        records = join_records([in_zone(part, options.timezone) for part in parts])
    else:
        records = in_zone(join_records(parts), None)
    frame, owners = widen(records, options)
    if options.resample:
        coded = [label for label, (_, name) in owners.items() if name in records.levels]
        frame = resample_frame(frame, options.resample, options.aggregate, records.locate, coded)
    else:
        frame = on_grid(frame, records.locate)
    if is_export:
        source = records.origins.source
        frame = without_padding(frame, source, keep_columns=options.columns is not None)
        describe(frame, source)
    return _panel(frame, owners, records, options, roles)


def _panel(
    frame: pd.DataFrame,
    owners: dict[str, Owner],
    records: Records,
    options: ReadOptions,
    roles: Roles,
) -> Panel:
    """Covariates and the columns of a wide table go by the caller's spelling of their names."""
    texts = list(records.levels)
    spelling = {
        texts[position]: name
        for name, position in zip(roles.covariates, find_all(roles.covariates, texts), strict=True)
        if position is not None
    }
    named: list[Owner] = []
    members: dict[str, str] = {}
    for label in frame.columns:
        series, name = owners[label]
        named.append((None, label) if series is None else (series, spelling.get(name, name)))
        members[series or label] = series or name
    attributes = attribute_table(records.facts, members, records.origins.source, options)
    levels = {spelling[name]: levels for name, levels in records.levels.items()}
    return Panel(frame, named, attributes, levels, records.id_columns)
