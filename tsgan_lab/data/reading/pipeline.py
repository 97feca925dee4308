"""Run the stages in order: files, layouts, times and values, then the regular grid."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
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
from tsgan_lab.data.reading.notes import counted, log
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.panel import Panel, Roles
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.daylight_saving import place_in_zone
from tsgan_lab.data.reading.times.fiscal import fiscal_periods
from tsgan_lab.data.reading.times.grid import is_regular, put_on_grid
from tsgan_lab.data.reading.times.resampling import counts_months
from tsgan_lab.data.reading.times.resampling import resample as resample_frame
from tsgan_lab.data.reading.values.attributes import attribute_table
from tsgan_lab.data.reading.values.events import lists_events, with_idle_registers_at_zero
from tsgan_lab.data.reading.values.pivot import Owner, pivot_records
from tsgan_lab.data.reading.values.records import Records, join_records, read_records
from tsgan_lab.data.reading.values.summary import log_summary, trim_padding
from tsgan_lab.errors import TsganError

_INSTANT = np.timedelta64(1, "us")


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
    if has_times:  # the user has arranged this frame, and means each of its columns
        roles = replace(roles, series=None)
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
    adds_up = bool(options.resample) and options.aggregate == "sum" and options.reader_version > 1
    are_events = adds_up and lists_events(records)
    frame, owners = pivot_records(records, options, are_events)
    fiscal_dates = None
    if options.reader_version > 1 and roles.on_grid and not are_events:
        frame, fiscal_dates = _made_regular(frame, options)
    if options.resample:
        categorical = [label for label, (_, name) in owners.items() if name in records.levels]
        if adds_up and not are_events:
            frame = with_idle_registers_at_zero(frame, categorical)
        if records.mark_ends:
            log.info("Each time is the end of its interval, so midnight counts to the day before.")
            frame = frame.set_axis(frame.index - _INSTANT)
        frame = resample_frame(
            frame, options.resample, options.aggregate, records.locate, categorical, are_events
        )
    elif roles.on_grid:
        frame = put_on_grid(frame, records.locate)
    if is_file and roles.on_grid:
        source = records.locations.source
        frame = trim_padding(frame, source, keep_columns=options.columns is not None)
        log_summary(frame, source)
    return replace(_panel(frame, owners, records, options, roles), fiscal_dates=fiscal_dates)


def _made_regular(
    frame: pd.DataFrame, options: ReadOptions
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Mend an irregular frame if rows without values, or fiscal periods, are all that is amiss.

    Also returns the own date of each fiscal period, unless the periods are to be resampled.
    """
    has_values = frame.notna().any(axis=1).to_numpy()
    periods = fiscal_periods(frame.index)
    if (has_values.all() and periods is None) or is_regular(frame.index):
        return frame, None
    if periods is not None and (not options.resample or counts_months(options.resample)):
        log.info(f"The rows are periods of whole weeks. Models date the first {periods[0].date()}.")
        own_dates = None if options.resample else pd.Series(frame.index, periods)
        return frame.set_axis(periods), own_dates
    if has_values.sum() > 1 and is_regular(frame.index[has_values]):
        log.info(f"Left out {counted(np.sum(~has_values), 'row')} without values, as notes.")
        return frame[has_values], None
    return frame, None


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
