"""What a model reads beside the series itself: the calendar and the covariates."""

import numpy as np
import pandas as pd

from tsgan_lab.data.calendar import calendar_features
from tsgan_lab.data.grid import Grid
from tsgan_lab.errors import TsganError


def time_features(
    index: pd.Index, grid: Grid, seasons: tuple[int, ...], holidays: str | None
) -> np.ndarray:
    """The calendar, or for a series without dates the phase of each season: [row, feature]."""
    step = grid.step
    if step is None:
        turns = np.array([k / season for season in seasons for k in (1, 2, 3) if 2 * k <= season])
        angles = 2 * np.pi * grid.positions(index)[:, None] * turns
        return np.concatenate([np.sin(angles), np.cos(angles)], axis=1).astype(np.float32)
    if not isinstance(index, pd.DatetimeIndex):
        raise TsganError(
            "This model reads the calendar, and the history has no dates. "
            "Give it a time column (time_column=…), or a DatetimeIndex."
        )
    # Fitted on less than a year, the yearly waves would act as a false trend.
    yearly = grid.rows * (step / pd.Timedelta(days=1)) >= 350
    return calendar_features(grid.local(index), holidays, step, yearly=yearly)


def check_same_clock(first: pd.Index, second: pd.Index) -> None:
    kinds = {(times.dtype.kind, getattr(times, "tz", None) is None) for times in (first, second)}
    if len(kinds) > 1:
        raise TsganError(
            "Of the history and the covariates, only one has dates or a time zone. "
            "Read both with the same timezone=."
        )


def check_future_covariates(covariates: pd.DataFrame, future: pd.Index) -> None:
    gaps = covariates.reindex(future).isna()
    for name in gaps.columns[gaps.any()][:1]:
        absent = future[gaps[name]]
        raise TsganError(
            f"The covariate {name!r} is needed from {future[0]} to {future[-1]}, and is "
            f"missing at {len(absent)} of these times, first at {absent[0]}. Add rows for them "
            "to the input, with the forecast columns empty, or pass them as covariates=."
        )
