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
from tsgan_lab.data.reading.files.named_formats import read_named_format
from tsgan_lab.data.reading.files.unpacking import File, read_files
from tsgan_lab.data.reading.files.workbooks import read_workbook
from tsgan_lab.data.reading.layouts.detectors import normalise_layout
from tsgan_lab.data.reading.names import find, find_all, normalised
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.panel import Panel, Roles
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.daylight_saving import place_in_zone
from tsgan_lab.data.reading.times.grid import put_on_grid
from tsgan_lab.data.reading.times.resampling import resample as resample_frame
from tsgan_lab.data.reading.values.attributes import attribute_table
from tsgan_lab.data.reading.values.pivot import Owner, pivot_records
from tsgan_lab.data.reading.values.records import Records, join_records, read_records
from tsgan_lab.data.reading.values.summary import log_summary, trim_padding
from tsgan_lab.errors import TsganError


def panel_from_paths(
    sources: Iterable[str | os.PathLike[str]], options: ReadOptions, roles: Roles
) -> Panel:
    """Read files as one series. Those with the same header are parsed as one table."""
    by_header: dict[tuple[object, ...], list[Table]] = {}
    for source in sources:
        for file in read_files(source):
            table = normalise_layout(read_table(file, options), options)
            key = (*map(normalised, table.names), *(column.type for column in table.columns))
            by_header.setdefault(key, []).append(table)
    del table, file
    parts = [
        part for tables in by_header.values() for part in _read_together(tables, options, roles)
    ]
    del by_header
    pa.default_memory_pool().release_unused()  # Arrow would hold on to the text's memory
    return _regular_panel(parts, options, roles, is_file=True)


def read_table(file: File, options: ReadOptions) -> Table:
    """Choose a file's reader by its content."""
    if file.is_workbook:
        return read_workbook(file, options)
    if is_parquet(file):
        return read_parquet(file)
    text = decode(file, options)
    if is_json(text) or re.search(r"\.jsonl?$", file.name, re.IGNORECASE):
        return read_json(text, file.name)
    return read_named_format(text, file.name, options) or read_delimited(text, file.name, options)


def is_parquet(file: File) -> bool:
    return file.content.startswith(b"PAR1") and b"\0" in file.content


def _read_together(tables: list[Table], options: ReadOptions, roles: Roles) -> list[Records]:
    """Parse tables of the same header as one, or else each on its own.

    Together, a day above 12 in one file settles the date order of all. Apart, each may have its
    own.
    """
    try:
        return [read_records(Table.join(tables), options, roles)]
    except TsganError:
        if len(tables) == 1:
            raise
    return [read_records(table, options, roles) for table in tables]


def panel_from_memory(source: object, options: ReadOptions, roles: Roles) -> Panel:
    """Read a DataFrame, Series or Arrow table. A regular series is only copied."""
    frame = as_frame(source)
    is_plain = not frame.empty and not roles.attributes
    if is_plain and (series := as_series(frame, options)) is not None:
        labels = list(series.columns)
        return Panel(series, [(None, label) for label in labels], pd.DataFrame(index=labels))
    table = table_from_frame(frame)
    has_times = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if has_times and options.time_column is not False:
        # A model passes the options of its training file. If the frame has been read already, the
        # time and id columns that they name are gone, so those options are dropped.
        if not any(find(name, table.names) for name in listed(options.time_column)):
            options = replace(options, time_column=table.names[0], time_format=None)
        if not any(find(name, table.names) for name in listed(options.id_column)):
            options = replace(options, id_column=None)
    parts = [read_records(normalise_layout(table, options), options, roles)]
    del table
    panel = _regular_panel(parts, options, roles, is_file=False)
    if len(frame) == 1 and isinstance(frame.index, pd.DatetimeIndex) and not options.resample:
        panel.frame.index.freq = frame.index.freq
    return panel


def _regular_panel(
    parts: list[Records], options: ReadOptions, roles: Roles, is_file: bool
) -> Panel:
    """Place the records in their zone, pivot them, and put them on a regular grid.

    Only a file is trimmed of empty columns and ends; a DataFrame keeps them.
    """
    if options.timezone:
        records = join_records([place_in_zone(part, options.timezone) for part in parts])
    else:
        records = place_in_zone(join_records(parts), None)
    frame, owners = pivot_records(records, options)
    if options.resample:
        categorical = [label for label, (_, name) in owners.items() if name in records.levels]
        frame = resample_frame(
            frame, options.resample, options.aggregate, records.locate, categorical
        )
    elif roles.on_grid:
        frame = put_on_grid(frame, records.locate)
    if is_file and roles.on_grid:
        source = records.locations.source
        frame = trim_padding(frame, source, keep_columns=options.columns is not None)
        log_summary(frame, source)
    return _panel(frame, owners, records, options, roles)


def _panel(
    frame: pd.DataFrame,
    owners: dict[str, Owner],
    records: Records,
    options: ReadOptions,
    roles: Roles,
) -> Panel:
    """Add each column's id and attributes. Covariates take the caller's spelling of their names."""
    text_covariates = list(records.levels)
    spelling = {
        text_covariates[position]: name
        for name, position in zip(
            roles.covariates, find_all(roles.covariates, text_covariates), strict=True
        )
        if position is not None
    }
    column_owners: list[Owner] = []
    members: dict[str, str] = {}
    for label in frame.columns:
        series, name = owners[label]
        column_owners.append(
            (None, label) if series is None else (series, spelling.get(name, name))
        )
        members[series or label] = series or name
    attributes = attribute_table(
        records.attribute_cells, members, records.locations.source, options
    )
    levels = {spelling[name]: levels for name, levels in records.levels.items()}
    return Panel(frame, column_owners, attributes, levels, records.id_columns)
