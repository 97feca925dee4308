"""From a source to a regular series: files, tables, records, then the grid."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from tsgan_lab.data.reading.files.decoding import decode
from tsgan_lab.data.reading.files.delimited import read_delimited
from tsgan_lab.data.reading.files.frames import as_series, read_parquet, table_from_frame
from tsgan_lab.data.reading.files.json_tables import is_json, read_json
from tsgan_lab.data.reading.files.unpacking import File, read_files
from tsgan_lab.data.reading.files.workbooks import read_workbook
from tsgan_lab.data.reading.names import find, fold
from tsgan_lab.data.reading.notes import each_note_once
from tsgan_lab.data.reading.options import Names, ReadOptions, listed
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.clock_changes import in_zone
from tsgan_lab.data.reading.times.grid import on_grid
from tsgan_lab.data.reading.times.resampling import resample as resample_frame
from tsgan_lab.data.reading.values.records import Records, join_records, read_records
from tsgan_lab.data.reading.values.summary import describe, without_padding
from tsgan_lab.data.reading.values.widening import widen
from tsgan_lab.errors import TsganError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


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
    """Read a file, folder, glob, DataFrame or Series as floats on a regular, rising index.

    The index holds times, with `freq` set unless there is only one, or else integers. Gaps are
    NaN. What was read is logged to "tsgan_lab.data". The source is never changed.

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
        id_column: The column or columns that tell a long table's series apart.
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
    with each_note_once():
        if isinstance(source, pd.Series):
            source = source.to_frame("value" if source.name is None else source.name)
        if isinstance(source, pd.DataFrame):
            return _read_frame(source, options)
        if not isinstance(source, str | os.PathLike):
            raise TsganError(
                f"Cannot read a series from {type(source).__name__}. "
                "Give a path, a DataFrame or a Series."
            )
        return read_paths([source], options)


def read_paths(sources: Iterable[str | os.PathLike[str]], options: ReadOptions) -> pd.DataFrame:
    """Read several files, folders or globs as one series."""
    alike: dict[tuple[object, ...], list[Table]] = {}
    for source in sources:
        for file in read_files(source):
            table = _read_table(file, options)
            key = (*map(fold, table.names), *(column.type for column in table.columns))
            alike.setdefault(key, []).append(table)
    parts = [part for tables in alike.values() for part in _read_together(tables, options)]
    del alike, table, file
    frame, name = _regular(parts, options)
    frame = without_padding(frame, name, keep_columns=options.columns is not None)
    describe(frame, name)
    return frame


def _read_table(file: File, options: ReadOptions) -> Table:
    if file.is_workbook:
        return read_workbook(file, options)
    if file.content.startswith(b"PAR1") and b"\0" in file.content:
        return read_parquet(file)
    text = decode(file, options)
    if is_json(text) or re.search(r"\.jsonl?$", file.name, re.IGNORECASE):
        return read_json(text, file.name)
    return read_delimited(text, file.name, options)


def _read_together(tables: list[Table], options: ReadOptions) -> list[Records]:
    """One file may settle what another leaves open; but each may also have its own dialect."""
    try:
        return [read_records(Table.join(tables), options)]
    except TsganError:
        if len(tables) == 1:
            raise
    return [read_records(table, options) for table in tables]


def _read_frame(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    if not frame.empty and (series := as_series(frame, options)) is not None:
        return series
    table = table_from_frame(frame)
    has_times = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if has_times and options.time_column is not False:
        # A model keeps the options of its file, whose time and id columns a read frame has lost.
        if not any(find(name, table.names) for name in listed(options.time_column)):
            options = replace(options, time_column=table.names[0], time_format=None)
        if not any(find(name, table.names) for name in listed(options.id_column)):
            options = replace(options, id_column=None)
    series, _ = _regular([read_records(table, options)], options)
    if len(frame) == 1 and isinstance(frame.index, pd.DatetimeIndex) and not options.resample:
        series.index.freq = frame.index.freq
    return series


def _regular(parts: list[Records], options: ReadOptions) -> tuple[pd.DataFrame, str]:
    if options.timezone:
        records = join_records([in_zone(part, options.timezone) for part in parts])
    else:
        records = in_zone(join_records(parts), None)
    frame = widen(records, options)
    if options.resample:
        frame = resample_frame(frame, options.resample, options.aggregate, records.locate)
    else:
        frame = on_grid(frame, records.locate)
    return frame, records.origins.source
