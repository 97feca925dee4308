"""Read a table as it stands: its own rows and columns, each column in its own type."""

import io
import os
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.either_pandas import in_usual_unit
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.files.frames import as_frame
from tsgan_lab.data.reading.files.unpacking import File, read_files
from tsgan_lab.data.reading.layouts.blocks import drop_non_data_rows
from tsgan_lab.data.reading.notes import each_note_once
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.pipeline import is_parquet, read_table
from tsgan_lab.data.reading.series import Source
from tsgan_lab.data.reading.table import Table, factorize
from tsgan_lab.data.reading.times.timestamps import read_timestamps
from tsgan_lab.data.reading.values.attributes import gap_words, read_levels
from tsgan_lab.data.reading.values.numbers import read_numbers
from tsgan_lab.data.writing import undo_spreadsheet_safe

_LARGEST_WHOLE = 2**53  # a double holds every whole number below it


def read_typed(source: Source, options: ReadOptions) -> pd.DataFrame:
    """A DataFrame and a Parquet file keep their types. Text becomes numbers, dates or text.

    The levels of a named index become columns.
    """
    if isinstance(source, str | os.PathLike):
        with each_note_once():
            parts = [_typed_file(file, options) for file in read_files(source)]
        return pd.concat(parts, ignore_index=True)
    return _flat(as_frame(source), options)


def _flat(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    if words := listed(options.na_values):
        numbers = pd.to_numeric(pd.Series(words), errors="coerce").dropna()
        frame = frame.mask(frame.isin([*words, *numbers]))
    return frame


def _typed_file(file: File, options: ReadOptions) -> pd.DataFrame:
    table = read_table(file, options)  # for Parquet too, since it names what is wrong with a file
    if is_parquet(file):
        return _flat(pd.read_parquet(io.BytesIO(file.content)), options)
    table = drop_non_data_rows(table, options) or table
    table = table.take(~table.empty_rows())
    columns = {n: _dates_or_text(table, n, options) for n in range(len(table.names))}
    numeric = [position for position, column in columns.items() if column is None]
    numbers = read_numbers(table, numeric, options, required=True)
    for position in numeric:
        values = numbers.get(table.names[position], pd.Series(np.full(len(table), np.nan)))
        whole = ((values % 1 == 0) & (values.abs() < _LARGEST_WHOLE)).all()
        columns[position] = values.astype(np.int64) if whole else values
    return pd.DataFrame(dict(zip(table.names, columns.values(), strict=True)))


def _dates_or_text(table: Table, position: int, options: ReadOptions) -> pd.Series | None:
    """None for a column of numbers. Codes such as 01234, or of 16 digits and more, are text."""
    column = table.columns[position]
    if not pa.types.is_string(column.type):
        return column.to_pandas() if pa.types.is_timestamp(column.type) else None
    cells, codes = factorize(pc.replace_substring(column, "\xa0", " "))  # or one id would be two
    gaps = gap_words(options)
    texts = [None if cell.lower() in gaps else undo_spreadsheet_safe(cell) for cell in cells]
    text = pd.Series(texts).take(codes).reset_index(drop=True)
    if table.kind(position) is Kind.DATE:
        filled = text.notna().to_numpy()
        dates = in_usual_unit(read_timestamps(table.take(filled), position, options))
        return pd.Series(dates, np.flatnonzero(filled)).reindex(text.index)
    is_code = any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in cells)
    is_text = table.kind(position) is Kind.TEXT or read_levels(table, position, options)
    return text if is_code or is_text else None
