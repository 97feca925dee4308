"""Aggregate irregular or too fine data to a longer step, for the `resample` option."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.api.typing import Resampler
from pandas.tseries.frequencies import to_offset

from tsgan_lab.data.either_pandas import is_fixed
from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.notes import counted, log
from tsgan_lab.data.reading.times.grid import IrregularError, Locate, check_length, put_on_grid
from tsgan_lab.data.reading.times.opening_hours import is_closed
from tsgan_lab.errors import TsganError

# For each pandas frequency, the spellings that a user may give.
_UNITS = {
    "s": "s|sec|seconds?",
    "min": "t|min|mins|minutes?",
    "h": "h|hr|hours?|hourly",
    "D": "d|days?|daily",
    "B": "b",
    "W-MON": "w|weeks?|weekly",
    "MS": "mo|months?|monthly|(?-i:M|ME|MS)",
    "QS": "q|qs|qe|quarters?|quarterly",
    "YS": "y|ys|ye|a|years?|yearly",
}

# A step is finer than the data if this quantile of the rows' distances is over this many steps.
_SHORT_DISTANCE_QUANTILE = 0.1
_MAX_DISTANCE_IN_STEPS = 1.2
# A month, quarter or year is at most this many times its mean length (31 / 30.4).
_STEP_MARGIN = 1.02
# Steps by which a grid of days or longer is extended, to cover a whole year's bin at each end.
_CALENDAR_MARGIN = 400
# This many wider distances in a row are a change of resolution, and not missing rows.
_RESOLUTION_RUN = 12


def resample(
    frame: pd.DataFrame,
    step: str,
    aggregate: str,
    locate: Locate,
    categorical: Sequence[str] = (),
    are_events: bool = False,
) -> pd.DataFrame:
    """Aggregate by "mean" or "sum". Each new row covers the time from its label to the next.

    The `categorical` columns take the last value in each step. If the rows `are_events`, a step
    without any sums to 0.
    """
    freq = _parse_step(step)
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex):
        raise TsganError(
            "resample needs times, and the rows have none. Set time_column, or leave it out."
        )
    start = pd.Timestamp("2001-01-01")
    length = (start + 12 * freq - start) / 12  # the mean, as months differ in length
    if (
        len(index) > 1
        and not are_events
        and _MAX_DISTANCE_IN_STEPS * length
        < (usual := (index[1:] - index[:-1]).to_series().quantile(_SHORT_DISTANCE_QUANTILE))
    ):
        raise TsganError(
            f"resample={step} is finer than the data, whose rows are {usual} apart. "
            "Choose a longer step: values are never made up."
        )
    check_length(int((index[-1] - index[0]) / length) + 1, frame, locate)
    keeps_zone = index.tz is None or is_fixed(freq) or _has_every_midnight(index, length)
    if not keeps_zone:
        log.warning(f"{index.tz} skips or repeats a midnight, so the days carry no zone.")
    bins = (frame if keeps_zone else frame.tz_localize(None)).resample(
        freq, closed="left", label="left"
    )
    log.info(f"Resampled {counted(len(frame), 'row')} to {freq.freqstr} by their {aggregate}.")
    if are_events:
        log.info("The rows were taken for events, so a step without any sums to 0.")
        combined = bins.sum()
        combined.loc[:, frame.isna().all()] = np.nan
    else:
        combined = bins.mean() if aggregate == "mean" else _complete_sums(frame, bins, locate)
    if categorical:
        combined[list(categorical)] = bins[list(categorical)].last()
    return combined


def counts_months(step: str) -> bool:
    """True for a step of months, quarters or years."""
    kinds = offsets.MonthBegin | offsets.QuarterBegin | offsets.YearBegin
    return isinstance(_parse_step(step), kinds)


def _complete_sums(frame: pd.DataFrame, bins: Resampler, locate: Locate) -> pd.DataFrame:
    """Sum each bin. In regular data, a bin that lacks values becomes a gap, not a low sum."""
    sums = bins.sum(min_count=1)
    expected = _rows_in_full_bins(frame, sums.index, locate)
    if expected is None:
        return sums
    short = bins.count().lt(expected, axis=0) & sums.notna()
    if count := int(short.to_numpy().sum()):
        log.warning(
            f"{counted(count, 'sum')} lacked some of the values and became gaps, not too low."
        )
    return sums.mask(short)


def _has_every_midnight(index: pd.DatetimeIndex, step: pd.Timedelta) -> bool:
    """True if the zone skips or repeats no midnight from the first bin to the last."""
    first, last = index[[0, -1]].tz_localize(None)
    days = pd.date_range(first - step * _STEP_MARGIN, last + step * _STEP_MARGIN, normalize=True)
    return not days.tz_localize(index.tz, ambiguous="NaT", nonexistent="NaT").hasnans


def _parse_step(step: str) -> offsets.BaseOffset:
    if match := re.fullmatch(r"([1-9]\d{0,3})? ?([A-Za-z]+)(?:-JAN|-DEC|-MON)?", str(step).strip()):
        for unit, spellings in _UNITS.items():
            if re.fullmatch(spellings, match[2], re.IGNORECASE):
                return to_offset(f"{match[1] or 1}{unit}")
    if re.fullmatch(r"[1-9]?W-(?:TUE|WED|THU|FRI|SAT|SUN)", str(step)):
        return to_offset(step)
    raise TsganError(f"resample={step!r} is not a step. Give one such as 15min, 1h, 1D, 1W or 1MS.")


def _rows_in_full_bins(
    frame: pd.DataFrame, labels: pd.DatetimeIndex, locate: Locate
) -> np.ndarray | None:
    """Count the rows that each bin has when complete, closed hours aside.

    Returns None for data without one step, such as events.
    """
    try:
        grid = put_on_grid(frame.iloc[:, :0], locate).index
    except IrregularError:
        return None
    if grid.freq is None:
        return None
    observed = frame.index[frame.notna().any(axis=1)]
    closed = (
        is_closed(grid, observed) if 0 < len(observed) < len(grid) else np.zeros(len(grid), bool)
    )
    is_sparse = np.count_nonzero(~closed) > 2 * len(frame)
    if is_sparse or _changes_resolution(grid[~closed], frame.index):
        return None
    edges = pd.date_range(labels[0], periods=len(labels) + 1, freq=labels.freq)
    if grid.tz is None or not is_fixed(grid.freq):
        edges = edges.tz_localize(None)
        grid = pd.DatetimeIndex(grid.tz_localize(None), freq=grid.freq)
    elif edges.tz is None:
        # A day begins when its date first shows on the clock.
        edges = edges.tz_localize(grid.tz, np.ones(len(edges), bool), "shift_forward")
    margin = _CALENDAR_MARGIN
    if is_fixed(grid.freq):
        counts = np.diff(np.ceil((edges - grid[0]) / pd.Timedelta(grid.freq)))
        margin = int(counts.max())
        if not closed.any() or margin > limits.MAX_ROWS // 10:
            return counts
    before = pd.date_range(end=grid[0], periods=margin + 1, freq=grid.freq)
    after = pd.date_range(grid[-1], periods=margin + 1, freq=grid.freq)
    expected = before[:-1].append([grid, after[1:]])
    if closed.any():
        log.info("Times of the day or week that never have a value were taken to be closed.")
        expected = expected[~is_closed(expected, observed)]
    return np.diff(expected.searchsorted(edges))


def _changes_resolution(grid: pd.DatetimeIndex, times: pd.DatetimeIndex) -> bool:
    """True if the data has a long run at a wider step, as when hours turn into quarter hours."""
    distances = np.diff(grid.searchsorted(times.tz_localize(None) if grid.tz is None else times))
    runs = np.lib.stride_tricks.sliding_window_view
    return len(distances) > _RESOLUTION_RUN and bool(
        (runs(distances, _RESOLUTION_RUN).min(axis=1) > 1).any()
    )
