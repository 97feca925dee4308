"""The reader's entry points.

They import the pipeline when they are called, so that a program which reads nothing, such as one
that draws from a saved model, does not wait for it to load.
"""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeAlias

import pandas as pd

from tsgan_lab.data.reading.notes import each_note_once
from tsgan_lab.data.reading.options import READER_VERSION, Names, ReadOptions, listed
from tsgan_lab.data.reading.panel import Panel, Roles


class ArrowTable(Protocol):
    """A table of polars, pyarrow or any other library with Arrow's stream interface."""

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
    reader_version: int = READER_VERSION,
) -> pd.DataFrame:
    """Read a file or a table as a DataFrame of floats on a regular index.

    The format, layout, times and decimal mark are detected; each option settles something that
    detection cannot, or overrides it. What was read is logged to "tsgan_lab.data". The source is
    never changed.

    Args:
        source: The path of a file, folder or archive, or a glob. Or a pandas DataFrame or
            Series, or a polars or Arrow table.
        columns: The columns to keep, or the ids of a long table. Spaces and letter case do not
            matter. By default, every column of numbers but ids, row counters and second times.
        time_column: The column of times, or several that make them up, such as
            `["Date", "Hour"]`. False numbers the rows instead.
        timezone: The zone of the file's local times and of the result, such as "Europe/Berlin".
        na_values: More texts or numbers that mark a missing value, such as -999.
        resample: A longer step for irregular or too fine data, such as "1h", "1D" or "1MS".
        aggregate: How `resample` combines rows: "mean" or "sum".
        dayfirst: True if 01/02/2024 is 1 February, False if it is 2 January.
        time_format: A strftime pattern, or "epoch", "excel" or "steps" for times that are numbers.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file, such as "cp1250".
        header: True if the first row names the columns although it looks like data. False names
            the columns by their positions.
        sheet: A workbook's sheet, by name or by position from 0. By default, the first that
            holds a table.
        id_column: The column or columns that say which series a row belongs to.
        reader_version: 1 reads by the rules that models of formats 1 and 2 were trained with.

    Returns:
        One float column per series, with NaN for missing values and absent rows. The index
        rises in equal steps. It is a DatetimeIndex, with `freq` set unless there is only one
        row, or holds integers if the source has no times. Fiscal periods, such as 4, 4 and 5
        weeks, keep their own dates and have no `freq`.

    Raises:
        TsganError: If an option is invalid, or the source is missing, damaged, too large,
            ambiguous or irregular. The message says where, and what to do.

    Examples:
        >>> frame = read_series("load.csv", columns=["load"], timezone="Europe/Berlin")
        >>> daily = read_series("meters/*.csv", resample="1D", aggregate="sum")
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
        reader_version=reader_version,
    )
    panel = read_panel(source, options)
    if panel.fiscal_dates is None:
        return panel.frame
    return panel.frame.rename(index=panel.fiscal_dates.to_dict())


def read_panel(
    source: Source,
    options: ReadOptions,
    attributes: Sequence[str] = (),
    covariates: Sequence[str] = (),
    collection: bool = False,
    on_grid: bool = True,
    series: Sequence[str] = (),
) -> Panel:
    """Read a source as `read_series` does, and keep what it says about each series.

    Args:
        source: As for `read_series`.
        options: The keywords of `read_series`.
        attributes: Columns, or labelled header rows, that are constant within a series, such as
            a shop's region.
        covariates: Columns that are read as categories if they hold text.
        collection: True if the source is meant to hold many series.
        on_grid: False keeps just the times that the source has, however they are spaced.
        series: Columns that are series even if they look like ids, counters or times.
    """
    from tsgan_lab.data.reading import pipeline

    roles = Roles(
        tuple(listed(attributes)), tuple(listed(covariates)), collection, on_grid, tuple(series)
    )
    with each_note_once():
        if isinstance(source, str | os.PathLike):
            return pipeline.panel_from_paths([source], options, roles)
        return pipeline.panel_from_memory(source, options, roles)


def read_paths(sources: Iterable[str | os.PathLike[str]], options: ReadOptions) -> pd.DataFrame:
    """Read several files, folders or globs as one series."""
    from tsgan_lab.data.reading import pipeline

    return pipeline.panel_from_paths(sources, options, Roles()).frame
