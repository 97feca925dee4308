"""Bring irregular or too fine data to a longer step, on request."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.api.typing import Resampler
from pandas.tseries.frequencies import to_offset

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.notes import counted, log
from tsgan_lab.data.reading.times.grid import IrregularError, Locate, check_length, on_grid
from tsgan_lab.data.reading.times.opening_hours import is_closed
from tsgan_lab.errors import TsganError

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


def resample(
    frame: pd.DataFrame, step: str, aggregate: str, locate: Locate, coded: Sequence[str] = ()
) -> pd.DataFrame:
    """Each new row covers the time from its own label to the next.

    The `coded` columns hold levels, of which a row takes the last.
    """
    freq = _parse_step(step)
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex):
        raise TsganError(
            "resample needs times, and the rows have none. Set time_column, or leave it out."
        )
    start = pd.Timestamp("2001-01-01")
    length = (start + 12 * freq - start) / 12
    if len(index) > 1 and 1.2 * length < (
        usual := (index[1:] - index[:-1]).to_series().quantile(0.1)
    ):
        raise TsganError(
            f"resample={step} is finer than the data, whose rows are {usual} apart. "
            "Choose a longer step: values are never made up."
        )
    check_length(int((index[-1] - index[0]) / length) + 1, frame, locate)
    keeps_zone = (
        index.tz is None or isinstance(freq, offsets.Tick) or _has_every_midnight(index, length)
    )
    if not keeps_zone:
        log.warning(f"{index.tz} skips or repeats a midnight, so the days carry no zone.")
    bins = (frame if keeps_zone else frame.tz_localize(None)).resample(
        freq, closed="left", label="left"
    )
    log.info(f"Resampled {counted(len(frame), 'row')} to {freq.freqstr} by their {aggregate}.")
    combined = bins.mean() if aggregate == "mean" else _whole_sums(frame, bins, locate)
    if coded:
        combined[list(coded)] = bins[list(coded)].last()
    return combined


def _whole_sums(frame: pd.DataFrame, bins: Resampler, locate: Locate) -> pd.DataFrame:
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
    """From the start of the first step to the end of the last."""
    first, last = index[[0, -1]].tz_localize(None)
    days = pd.date_range(first - step * 1.02, last + step * 1.02, normalize=True)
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
    """How many rows make each sum whole; None for data without one step, such as events."""
    try:
        grid = on_grid(frame.iloc[:, :0], locate).index
    except IrregularError:
        return None
    if grid.freq is None:
        return None
    seen = frame.index[frame.notna().any(axis=1)]
    closed = is_closed(grid, seen) if 0 < len(seen) < len(grid) else np.zeros(len(grid), bool)
    if np.count_nonzero(~closed) > 2 * len(frame) or _changes_resolution(
        grid[~closed], frame.index
    ):
        return None
    edges = pd.date_range(labels[0], periods=len(labels) + 1, freq=labels.freq)
    if grid.tz is None or not isinstance(grid.freq, offsets.Tick):
        edges = edges.tz_localize(None)
        grid = pd.DatetimeIndex(grid.tz_localize(None), freq=grid.freq)
    elif edges.tz is None:
        # A day begins when its date first shows on the clock.
        edges = edges.tz_localize(grid.tz, np.ones(len(edges), bool), "shift_forward")
    margin = 400
    if isinstance(grid.freq, offsets.Tick):
        counts = np.diff(np.ceil((edges - grid[0]) / pd.Timedelta(grid.freq)))
        margin = int(counts.max())
        if not closed.any() or margin > limits.MAX_ROWS // 10:
            return counts
    before = pd.date_range(end=grid[0], periods=margin + 1, freq=grid.freq)
    after = pd.date_range(grid[-1], periods=margin + 1, freq=grid.freq)
    due = before[:-1].append([grid, after[1:]])
    if closed.any():
        log.info("Times of the day or week that never have a value were taken to be closed.")
        due = due[~is_closed(due, seen)]
    return np.diff(due.searchsorted(edges))


def _changes_resolution(grid: pd.DatetimeIndex, times: pd.DatetimeIndex) -> bool:
    """A long run of wider distances is no loss of rows."""
    distances = np.diff(grid.searchsorted(times.tz_localize(None) if grid.tz is None else times))
    runs = np.lib.stride_tricks.sliding_window_view
    return len(distances) > 12 and bool((runs(distances, 12).min(axis=1) > 1).any())
