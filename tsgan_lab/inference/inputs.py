"""Match a user's new table to what a model was trained on."""

from typing import Any

import pandas as pd

from tsgan_lab.data.dataset import select_columns, until_last_observation
from tsgan_lab.data.features import check_same_clock
from tsgan_lab.data.reading import ReadOptions, Source, read_series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.registry import check_settings


def read_for(fitted: Fitted, source: Source, options: dict[str, Any] | None = None) -> pd.DataFrame:
    """Read a file as the training file was read, but for `options`."""
    options = check_settings(ReadOptions, options or {}, "data")
    grid = fitted.encoder.grid
    if isinstance(source, pd.DataFrame | pd.Series):
        return grid.adopt(read_series(source, **options))
    stored = {"timezone": grid.timezone, **fitted.reading}
    try:
        table = read_series(source, **stored | options)
    except TsganError:
        # The file may lack some of the training file's names; `separate` says if that matters.
        names = {"columns", "time_column", "id_column", "sheet"}
        if not names & (stored.keys() - options.keys()):
            raise
        table = read_series(source, **{k: v for k, v in stored.items() if k not in names} | options)
    return grid.adopt(table)


def separate(
    fitted: Fitted, table: pd.DataFrame, covariates: Source | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns to forecast, and the covariates that the model reads, both in its order."""
    names = list(fitted.covariates)
    extra = table
    if covariates is not None and names:
        more = read_for(fitted, covariates)
        check_same_clock(more.index, table.index)
        extra = more.combine_first(table)
    extra = select_columns(extra, names, "covariate")
    rest = table.drop(columns=extra.columns, errors="ignore")
    columns = fitted.encoder.columns
    if len(columns) == 1 and rest.shape[1] == 1:
        frame = rest
    else:
        try:
            frame = select_columns(rest, columns, "model's column")
        except TsganError as error:
            remedy = (
                " Give one column, or pick one with data.columns=[…]." if len(columns) == 1 else ""
            )
            raise TsganError(f"{error}{remedy}") from None
    if names and fitted.encoder.known_covariates:
        frame = until_last_observation(frame)
    return frame, extra.set_axis(names, axis=1)
