"""The reader's entry points.

They import the pipeline when they are called, so that a program which reads nothing, such as one
that draws from a saved model, does not wait for it to load.
"""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeAlias

import pandas as pd

from tsgan_lab.data.reading.notes import each_note_once
from tsgan_lab.data.reading.options import Names, ReadOptions, listed
from tsgan_lab.data.reading.panel import Panel, Roles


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
    from tsgan_lab.data.reading import pipeline

    roles = Roles(tuple(listed(attributes)), tuple(listed(covariates)))
    with each_note_once():
        if isinstance(source, str | os.PathLike):
            return pipeline.panel_from_paths([source], options, roles)
        return pipeline.panel_from_memory(source, options, roles)


def read_paths(sources: Iterable[str | os.PathLike[str]], options: ReadOptions) -> pd.DataFrame:
    """Read several files, folders or globs as one series."""
    from tsgan_lab.data.reading import pipeline

    return pipeline.panel_from_paths(sources, options, Roles()).frame
