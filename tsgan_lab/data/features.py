"""What a model reads beside the series itself: the calendar and the covariates."""

import logging

import numpy as np
import pandas as pd

from tsgan_lab.data.calendar import calendar_features, yearly_positions
from tsgan_lab.data.grid import Grid
from tsgan_lab.errors import TsganError, list_briefly

log = logging.getLogger(__name__)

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


def check_same_clock(first: pd.Index, second: pd.Index, what: str = "covariates") -> None:
    """Refuse two indexes unless both are integers, both naive times, or both times with a zone."""
    kinds = {(times.dtype.kind, getattr(times, "tz", None) is None) for times in (first, second)}
    if len(kinds) > 1:
        raise TsganError(
            f"Of the history and the {what}, only one has dates or a time zone. "
            "Read both with the same timezone=."
        )


def check_future_covariates(covariates: pd.DataFrame, future: pd.Index, members: int = 1) -> None:
    """Refuse covariates that lack a value at any of the times in `future`.

    Where each of several `members` has its own, and some have them all, the others only get a
    warning: one series must not stop the forecast of the rest.
    """
    gaps = covariates.reindex(future).isna()
    if gaps.any(axis=None) and not gaps.any().to_numpy().reshape(members, -1).any(1).all():
        log.warning(
            "The covariates %s lack values from %s to %s, so they keep their last ones. Add the "
            "values for a better forecast of those series.",
            list_briefly(gaps.columns[gaps.any()]),
            future[0],
            future[-1],
        )
        return
    for name in gaps.columns[gaps.any()][:1]:
        absent = future[gaps[name]]
        raise TsganError(
            f"The covariate {name!r} is needed from {future[0]} to {future[-1]}, and is "
            f"missing at {len(absent)} of these times, first at {absent[0]}. Add rows for them "
            "to the input, with the forecast columns empty, or pass them as covariates=."
        )
