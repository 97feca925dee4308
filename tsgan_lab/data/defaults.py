"""Seasons, context and split for a series whose owner named only a horizon."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsgan_lab.data.grid import Grid
from tsgan_lab.errors import TsganError

# A season is used only if the training rows hold it this often.
_REPEATS = 3
_LONGEST_CONTEXT = 192


def default_seasons(train: pd.DataFrame) -> tuple[int, ...]:
    step = Grid.of(train.index).step
    if step is None:
        return _seasons_in_values(train)
    day = pd.Timedelta(days=1)
    if step < pd.Timedelta(minutes=1):
        cycles = [day / 1440, day / 24, day]
    elif step < day:
        cycles = [day, 7 * day] if _REPEATS * day / step <= len(train) else [day / 24]
    else:
        cycles = [7 * day, 365.25 * day] if step < 2 * day else [365.25 * day]
    lengths = [round(cycle / step) for cycle in cycles]
    return tuple(length for length in lengths if 2 <= length <= len(train) / _REPEATS)


def calendar_cycles(step: pd.Timedelta | None, rows: int) -> tuple[int, ...]:
    """The two shortest cycles of the clock that `rows` outlast. Many series can share one each."""
    if step is None:
        return ()
    day = pd.Timedelta(days=1)
    # In whole weeks, a year back is the same weekday.
    cycles = [day, 7 * day, (364 if step < 2 * day else 365.25) * day]
    if step < pd.Timedelta(minutes=1):
        cycles = [day / 1440, day / 24, day]
    elif rows * step < 2 * day:
        cycles = [day / 24, day]
    lengths = [round(cycle / step) for cycle in cycles]
    if day < step < 2 * day:
        lengths = [5, 260]  # business days
    return tuple(length for length in lengths if 2 <= length < rows)[:2]


def _seasons_in_values(train: pd.DataFrame) -> tuple[int, ...]:
    """Without dates: the first clear peak in the autocorrelation of the increments."""
    steps = np.diff(train.iloc[-20_000:, :32].to_numpy(), axis=0)
    steps = np.nan_to_num(steps)
    steps -= steps.mean(0)
    steps = steps[:, steps.std(0) > 0]
    longest = min(len(steps) // _REPEATS, 1500)
    if longest < 4 or steps.size == 0:
        return ()
    power = np.abs(np.fft.rfft(steps / steps.std(0), 2 * len(steps), axis=0)) ** 2
    acf = np.fft.irfft(power.mean(1))[: longest + 2] / len(steps)
    lags = np.arange(2, longest + 1)
    peaks = lags[(acf[lags] > acf[lags - 1]) & (acf[lags] >= acf[lags + 1])]
    peaks = peaks[acf[peaks] > max(0.2, 5 / np.sqrt(len(steps)))]
    if len(peaks) == 0:
        return ()
    return (int(peaks[acf[peaks] > 0.8 * acf[peaks].max()][0]),)


def default_context(horizon: int, seasons: Sequence[int], train_rows: int) -> int:
    wanted = max(24, horizon, *(2 * season if season <= 48 else season for season in seasons[:1]))
    return max(1, min(wanted, _LONGEST_CONTEXT, (train_rows - horizon) // 3))


def default_split(rows: int, horizon: int, with_test: bool) -> tuple[int, int, int]:
    """70 / 10 / 20 %, widened on a short series so that each part holds whole horizons."""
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
        sound = abs(sum(parts) - 1) < 1e-6
    else:
        sound = sum(parts) <= rows and all(part == int(part) for part in parts)
    if len(split) != 3 or len(given) < 2 or not sound or min(parts) < -1e-9:
        raise TsganError(
            f"data.split={list(split)} must be three shares that add up to 1, such as "
            f"[0.7,0.1,0.2], or three row counts that fit in the series' {rows} rows."
        )
    ends = [min(rows, int(end * rows / whole + 1e-6)) for end in np.cumsum(parts)]
    return ends[0], ends[1] - ends[0], ends[2] - ends[1]
