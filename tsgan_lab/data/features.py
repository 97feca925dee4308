"""What a model reads beside the series itself: the calendar and the covariates."""

import numpy as np
import pandas as pd

from tsgan_lab.data.calendar import calendar_features, yearly_positions
from tsgan_lab.data.grid import Grid
from tsgan_lab.errors import TsganError

_SEASON_HARMONICS = (1, 2, 3)  # for a series without dates; chosen by trial
# Fitted on clearly less than a year, the year's harmonics would act as a false trend.
_MIN_DAYS_FOR_YEARLY = 350


def time_features(
    index: pd.Index, grid: Grid, seasons: tuple[int, ...], holidays: str | None
) -> np.ndarray:
    """[row, feature]: the calendar features, if the model was trained on dated rows.

    Otherwise they are sin and cos of 2πk · position / season, for each season's first harmonics k.
    """
    step = grid.step
    if step is None:
        frequencies = [k / s for s in seasons for k in _SEASON_HARMONICS if 2 * k <= s]
        angles = 2 * np.pi * grid.positions(index)[:, None] * np.array(frequencies)
        return np.concatenate([np.sin(angles), np.cos(angles)], axis=1).astype(np.float32)
    if not isinstance(index, pd.DatetimeIndex):
        raise TsganError(
            "This model reads the calendar, and the history has no dates. "
            "Give it a time column (time_column=…), or a DatetimeIndex."
        )
    return calendar_features(grid.local(index), holidays, step, yearly=_holds_a_year(grid))


def yearly_features(grid: Grid, holidays: str | None) -> tuple[int, ...]:
    """The positions of the year's harmonics among `time_features`."""
    return yearly_positions(holidays, grid.step) if grid.step and _holds_a_year(grid) else ()


def _holds_a_year(grid: Grid) -> bool:
    assert grid.step is not None
    return grid.rows * (grid.step / pd.Timedelta(days=1)) >= _MIN_DAYS_FOR_YEARLY


def check_same_clock(first: pd.Index, second: pd.Index) -> None:
    """Refuse two indexes unless both are integers, both naive times, or both times with a zone."""
    kinds = {(times.dtype.kind, getattr(times, "tz", None) is None) for times in (first, second)}
    if len(kinds) > 1:
        raise TsganError(
            "Of the history and the covariates, only one has dates or a time zone. "
            "Read both with the same timezone=."
        )


def check_future_covariates(covariates: pd.DataFrame, future: pd.Index) -> None:
    """Refuse covariates that lack a value at any of the times in `future`."""
    gaps = covariates.reindex(future).isna()
    for name in gaps.columns[gaps.any()][:1]:
        absent = future[gaps[name]]
        raise TsganError(
            f"The covariate {name!r} is needed from {future[0]} to {future[-1]}, and is "
            f"missing at {len(absent)} of these times, first at {absent[0]}. Add rows for them "
            "to the input, with the forecast columns empty, or pass them as covariates=."
        )
