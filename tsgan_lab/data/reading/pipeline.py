"""Run the stages in order: files, layouts, times and values, then the regular grid."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace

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
from tsgan_lab.data.reading.options import ReadOptions, listed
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


def panel_from_paths(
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


def panel_from_memory(source: object, options: ReadOptions, roles: Roles) -> Panel:
    frame = as_frame(source)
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
