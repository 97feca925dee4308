"""Read DataFrames, Arrow tables and Parquet files, whose columns already have types."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.cells import cell_to_text
from tsgan_lab.data.reading.files.unpacking import File
from tsgan_lab.data.reading.layouts.header_times import find_time_axes
from tsgan_lab.data.reading.names import (
    find_all,
    make_distinct,
    suggests_time,
    unknown_column,
)
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import RowLocations, Table
from tsgan_lab.errors import TsganError

_FRAME_NAME = "The DataFrame"
"""What messages call a source that has no file name."""


def as_frame(source: object) -> pd.DataFrame:
    """Convert a Series, or any library's Arrow-compatible table, to a pandas DataFrame."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name is None else source.name)
    if hasattr(source, "collect") and hasattr(source, "collect_schema"):  # a lazy frame
        source = source.collect()
    if hasattr(source, "__arrow_c_array__") and not hasattr(source, "__arrow_c_stream__"):
        source = pa.chunked_array([pa.array(source)])
    if not hasattr(source, "__arrow_c_stream__"):
        raise TsganError(
            f"Cannot read a series from {type(source).__name__}. "
            "Give a path, a DataFrame (pandas, polars or Arrow) or a Series."
        )
    try:
        table = source
        if not isinstance(table, pa.Table):
            cells = pa.chunked_array(source)
            if pa.types.is_struct(cells.type):
                table = pa.Table.from_struct_array(cells)
            else:
                table = pa.table({getattr(source, "name", None) or "value": cells})
        return _from_arrow(table)
    except pa.ArrowException as error:
        raise TsganError(
            f"{_FRAME_NAME} cannot be read: {error}. Leave that column out."
        ) from error


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    nested = [f.name for f in table.schema if pa.types.is_nested(f.type)]
    if 0 < len(nested) < table.num_columns:
        log.info(f"Left out as lists or records: {quote_some(nested)}.")
        table = table.drop_columns(nested)
    for position, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and pa.types.is_string_view(field.type.value_type):
            # polars' categories, which Arrow cannot hand to pandas as they are
            plain = pa.dictionary(pa.int32(), pa.large_string())
            table = table.set_column(position, field.name, table.column(position).cast(plain))
        elif pa.types.is_string_view(field.type):
            text = table.column(position).cast(pa.large_string())
            table = table.set_column(position, field.name, text)
    return table.to_pandas(date_as_object=False)


def as_series(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame | None:
    """Copy a frame that is a regular series already. Return None if it needs the full reader."""
    index, names = frame.index, _names(frame)
    if options.na_values is not None or options.resample or options.time_column is False:
        return None
    if isinstance(index, pd.DatetimeIndex):
        if index.freq is None or index.freq.n < 1:
            return None
        if options.timezone and str(index.tz) != options.timezone:
            return None
    elif (
        not isinstance(index, pd.RangeIndex)
        or index.step < 1
        or any(map(suggests_time, names))
        or any(axis.is_sure and axis.unit != "step" for axis in find_time_axes(names))
    ):
        return None
    if set(listed(options.time_column) + listed(options.id_column)) & set(names):
        return None
    if wanted := list(dict.fromkeys(listed(options.columns))):
        found = find_all(wanted, names)
        if None in found:
            raise unknown_column(wanted[found.index(None)], names, _FRAME_NAME)
        frame = frame.iloc[:, found]
    if any(dtype.kind not in "biuf" for dtype in set(frame.dtypes)):
        return None
    values = frame.to_numpy(np.float64, copy=True, na_value=np.nan)
    if np.isinf(values).any():
        return None
    return pd.DataFrame(values, index=index.copy(), columns=wanted or names, copy=False)


def table_from_frame(frame: pd.DataFrame, source: str = _FRAME_NAME) -> Table:
    """Convert a frame to a `Table`. An index other than 0, 1, 2… becomes its first columns."""
    limits.check_shape(len(frame), frame.shape[1], source)
    if frame.empty:
        raise TsganError(
            f"{source} is empty: it has {len(frame)} rows and {frame.shape[1]} columns."
        )
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if index.name is None and index.equals(pd.RangeIndex(len(index))):
        levels = []
    given = _names(frame)
    names = [
        "" if level.name is None or str(level.name) in given else str(level.name)
        for level in levels
    ]
    columns = [_column(level) for level in levels] + [_column(cells) for _, cells in frame.items()]
    locations = RowLocations.of(source, np.arange(1, len(frame) + 1), "row")
    names = make_distinct(names + given)
    given = names[len(levels) :]
    header_attributes = {
        str(label): dict(
            zip(given, map(_label_text, frame.columns.get_level_values(n)), strict=True)
        )
        for n, label in enumerate(frame.columns.names)
        if label is not None
    }
    categorical = frozenset(
        name
        for name, dtype in zip(given, frame.dtypes, strict=True)
        if isinstance(dtype, pd.CategoricalDtype)
    )
    return Table(
        names, columns, locations, header_attributes=header_attributes, categorical=categorical
    )


def _label_text(label: object) -> str:
    return (
        cell_to_text(label).removesuffix("e0")
        if isinstance(label, float)
        else cell_to_text(label).strip()
    )


def read_parquet(file: File) -> Table:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(io.BytesIO(file.content))
        meta = parquet.metadata
        limits.check_shape(meta.num_rows, meta.num_columns, file.name)
        unpacked = sum(meta.row_group(n).total_byte_size for n in range(meta.num_row_groups))
        limits.check_bytes(unpacked, f"Unpacked, {file.name}")
        frame = _from_arrow(parquet.read())
    except (pa.ArrowException, OSError) as error:
        raise TsganError(f"{file.name} is a damaged Parquet file. Export it again.") from error
    return table_from_frame(frame, file.name)


def _names(frame: pd.DataFrame) -> list[str]:
    """The frame's column names as unique strings; the levels of a MultiIndex are joined."""
    return make_distinct(
        [
            " ".join(str(part) for part in name if part != "")
            if isinstance(name, tuple)
            else str(name)
            for name in frame.columns.tolist()
        ]
    )


def _column(cells: pd.Series | pd.Index) -> pa.Array:
    """Convert a pandas column to Arrow numbers, timestamps or text."""
    if isinstance(cells.dtype, pd.ArrowDtype):
        plain = _from_arrow(pa.table({"cells": pa.array(cells.array)}))["cells"]
        return _column(plain)
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = pd.PeriodIndex(cells).to_timestamp()
    elif isinstance(cells.dtype, pd.IntervalDtype):
        cells = pd.IntervalIndex(cells).left
    elif cells.dtype.kind == "m":
        cells = pd.TimedeltaIndex(cells).total_seconds()
    if cells.dtype.kind in "bf":
        return pa.array(cells.to_numpy(np.float64, na_value=np.nan), from_pandas=True)
    if cells.dtype.kind in "iuM":
        column = pa.array(cells, from_pandas=True)
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if isinstance(cells.dtype, pd.StringDtype):
        column = pa.table({"cells": cells.array})["cells"]
        column = column.cast(pa.string()).combine_chunks()
        return pc.if_else(pc.equal(column, ""), None, column)
    # Mixed cells become text first, as `factorize` would take 1 and True for the same.
    is_mixed = cells.dtype == object and "mixed" in pd.api.types.infer_dtype(cells)
    codes, found = pd.factorize(cells.map(cell_to_text) if is_mixed else cells)
    texts = pa.array([cell_to_text(cell) or None for cell in found], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))
