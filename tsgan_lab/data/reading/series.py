"""From a source to a regular series."""

import os
from collections.abc import Sequence

import pandas as pd

from tsgan_lab.data.reading.options import Names, listed

Source = str | os.PathLike[str] | pd.DataFrame | pd.Series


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
    """Read a plain CSV or a frame."""
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(source)
    else:
        frame = pd.read_csv(source)
        if frame.dtypes.iloc[0] == "str":
            frame.index = pd.to_datetime(frame.pop(frame.columns[0]))
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.freq is None:
        frame = frame.asfreq(frame.index.to_series().diff().mode()[0])
    frame = frame.rename(columns=str).astype("float64")
    return frame[listed(columns)] if columns else frame
