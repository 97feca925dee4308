"""DataFrames and Parquet files, whose columns already have types."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.cells import spell
from tsgan_lab.data.reading.files.unpacking import File
from tsgan_lab.data.reading.layouts.headings import find_axes
from tsgan_lab.data.reading.names import (
    find_all,
    make_distinct,
    suggests_time,
    unknown_column,
)
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Origins, Table
from tsgan_lab.errors import TsganError

FRAME = "The DataFrame"


def as_frame(source: object) -> pd.DataFrame:
    """A pandas frame from a Series, or from any library's table that speaks Arrow."""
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
        raise TsganError(f"{FRAME} cannot be read: {error}. Leave that column out.") from error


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
    """A copy of a frame that is a regular series already; None if it needs reading."""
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
        or any(axis.is_sure and axis.unit != "step" for axis in find_axes(names))
    ):
        return None
    if set(listed(options.time_column) + listed(options.id_column)) & set(names):
        return None
    if wanted := list(dict.fromkeys(listed(options.columns))):
        found = find_all(wanted, names)
        if None in found:
            raise unknown_column(wanted[found.index(None)], names, FRAME)
        frame = frame.iloc[:, found]
    if any(dtype.kind not in "biuf" for dtype in set(frame.dtypes)):
        return None
    values = frame.to_numpy(np.float64, copy=True, na_value=np.nan)
    if np.isinf(values).any():
        return None
    return pd.DataFrame(values, index=index.copy(), columns=wanted or names, copy=False)


def table_from_frame(frame: pd.DataFrame, source: str = FRAME) -> Table:
    """The frame's columns, after its index if that says more than the order of rows."""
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
    origins = Origins.of(source, np.arange(1, len(frame) + 1), "row")
    names = make_distinct(names + given)
    given = names[len(levels) :]
    about = {
        str(label): dict(zip(given, map(_text, frame.columns.get_level_values(n)), strict=True))
        for n, label in enumerate(frame.columns.names)
        if label is not None
    }
    categorical = frozenset(
        name
        for name, dtype in zip(given, frame.dtypes, strict=True)
        if isinstance(dtype, pd.CategoricalDtype)
    )
    return Table(names, columns, origins, about=about, categorical=categorical)


def _text(label: object) -> str:
    return spell(label).removesuffix("e0") if isinstance(label, float) else spell(label).strip()


def read_parquet(file: File) -> Table:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(io.BytesIO(file.content))
        about = parquet.metadata
        limits.check_shape(about.num_rows, about.num_columns, file.name)
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        limits.check_bytes(unpacked, f"Unpacked, {file.name}")
        frame = _from_arrow(parquet.read())
    except (pa.ArrowException, OSError) as error:
        raise TsganError(f"{file.name} is a damaged Parquet file. Export it again.") from error
    return table_from_frame(frame, file.name)


def _names(frame: pd.DataFrame) -> list[str]:
    return make_distinct(
        [
            " ".join(str(part) for part in name if part != "")
            if isinstance(name, tuple)
            else str(name)
            for name in frame.columns.tolist()
        ]
    )


def _column(cells: pd.Series | pd.Index) -> pa.Array:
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
    # Mixed cells are spelled first, as 1 and True would count as the same.
    is_mixed = cells.dtype == object and "mixed" in pd.api.types.infer_dtype(cells)
    codes, found = pd.factorize(cells.map(spell) if is_mixed else cells)
    texts = pa.array([spell(cell) or None for cell in found], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))
