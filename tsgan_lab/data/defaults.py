"""The default seasons, context and split, for a user who gives only a horizon."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsgan_lab.data.grid import Grid
from tsgan_lab.errors import TsganError

# The constants here were chosen by trial.
_MIN_CYCLES = 3  # a season is used only if the training rows hold it this often
_MIN_CONTEXT, _MAX_CONTEXT = 24, 192
_SHORT_SEASON = 48  # the context holds a season of up to this many steps twice

# The search for a season in a series without dates.
_ACF_ROWS, _ACF_COLUMNS = 20_000, 32  # it reads only the last rows of the first columns
_MAX_LAG = 1500
_MIN_PEAK = 0.2  # a peak must exceed this autocorrelation,
_MIN_PEAK_STANDARD_ERRORS = 5  # and this many times 1 / √rows, the standard error for white noise
_NEAR_HIGHEST = 0.8  # the first peak above this share of the highest wins, and not its multiples

_BUSINESS_WEEK, _BUSINESS_YEAR = 5, 260  # in business days


def default_seasons(train: pd.DataFrame) -> tuple[int, ...]:
    """The lengths, in steps, of the natural cycles that the training rows hold often enough.

    The candidates are the minute, hour and day for steps under a minute; the day and week for steps
    under a day (the hour, if the rows span too few days); the week and year for daily data; and
    else the year.
    """
    step = Grid.of(train.index).step
    if step is None:
        return _seasons_from_autocorrelation(train)
    day = pd.Timedelta(days=1)
    if step < pd.Timedelta(minutes=1):
        cycles = [day / 1440, day / 24, day]
    elif step < day:
        cycles = [day, 7 * day] if _MIN_CYCLES * day / step <= len(train) else [day / 24]
    else:
        cycles = [7 * day, 365.25 * day] if step < 2 * day else [365.25 * day]
    lengths = [round(cycle / step) for cycle in cycles]
    return tuple(length for length in lengths if 2 <= length <= len(train) / _MIN_CYCLES)


def calendar_cycles(step: pd.Timedelta | None, rows: int) -> tuple[int, ...]:
    """The lengths, in steps, of the two shortest calendar cycles that are shorter than `rows`.

    Unlike a season, a cycle need occur only once, since many series can estimate it together.
    """
    if step is None:
        return ()
    day = pd.Timedelta(days=1)
    # For daily and finer data a year is 52 weeks, so that a year back is the same weekday.
    cycles = [day, 7 * day, (364 if step < 2 * day else 365.25) * day]
    if step < pd.Timedelta(minutes=1):
        cycles = [day / 1440, day / 24, day]
    elif rows * step < 2 * day:
        cycles = [day / 24, day]
    lengths = [round(cycle / step) for cycle in cycles]
    if day < step < 2 * day:
        lengths = [_BUSINESS_WEEK, _BUSINESS_YEAR]
    return tuple(length for length in lengths if 2 <= length < rows)[:2]


def _seasons_from_autocorrelation(train: pd.DataFrame) -> tuple[int, ...]:
    """The lag of the first clear peak in the increments' autocorrelation, averaged over columns."""
    increments = np.diff(train.iloc[-_ACF_ROWS:, :_ACF_COLUMNS].to_numpy(), axis=0)
    increments = np.nan_to_num(increments)
    increments -= increments.mean(0)
    increments = increments[:, increments.std(0) > 0]
    longest = min(len(increments) // _MIN_CYCLES, _MAX_LAG)
    if longest < 4 or increments.size == 0:
        return ()
    power = np.abs(np.fft.rfft(increments / increments.std(0), 2 * len(increments), axis=0)) ** 2
    acf = np.fft.irfft(power.mean(1))[: longest + 2] / len(increments)
    lags = np.arange(2, longest + 1)
    peaks = lags[(acf[lags] > acf[lags - 1]) & (acf[lags] >= acf[lags + 1])]
    peaks = peaks[acf[peaks] > max(_MIN_PEAK, _MIN_PEAK_STANDARD_ERRORS / np.sqrt(len(increments)))]
    if len(peaks) == 0:
        return ()
    return (int(peaks[acf[peaks] > _NEAR_HIGHEST * acf[peaks].max()][0]),)


def default_context(horizon: int, seasons: Sequence[int], train_rows: int) -> int:
    """The horizon or the shortest season, within limits, and at most a third of the usable rows."""
    season = seasons[0] if seasons else 0
    wanted = max(_MIN_CONTEXT, horizon, 2 * season if season <= _SHORT_SEASON else season)
    return max(1, min(wanted, _MAX_CONTEXT, (train_rows - horizon) // 3))


def default_split(rows: int, horizon: int, with_test: bool) -> tuple[int, int, int]:
    """Training, validation and test rows: 70 / 10 / 20 %, or 85 / 15 / 0 % without a test.

    On a short series the test grows to one horizon. Validation grows to three horizons, as far as
    20 % allows, and always to one.
    """
    test = max(rows // 5, horizon) if with_test else 0
    share = rows // 10 if with_test else rows * 3 // 20
    validation = max(share, min(3 * horizon, rows // 5), horizon)
    return rows - validation - test, validation, test


def split_rows(rows: int, split: Sequence[float | None]) -> tuple[int, int, int]:
    """Training, validation and test rows from shares or row counts. One `None` takes the rest."""
    given = [part for part in split if part is not None]
    shares = all(part <= 1 for part in given)
    whole = 1 if shares else rows
    parts = [whole - sum(given) if part is None else part for part in split]
    if shares:
        valid = abs(sum(parts) - 1) < 1e-6
    else:
        valid = sum(parts) <= rows and all(part == int(part) for part in parts)
    if len(split) != 3 or len(given) < 2 or not valid or min(parts) < -1e-9:
        raise TsganError(
            f"data.split={list(split)} must be three shares that add up to 1, such as "
            f"[0.7,0.1,0.2], or three row counts that fit in the series' {rows} rows."
        )
    ends = [min(rows, int(end * rows / whole + 1e-6)) for end in np.cumsum(parts)]
    return ends[0], ends[1] - ends[0], ends[2] - ends[1]
