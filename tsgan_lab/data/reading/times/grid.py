"""Find the step of a series and put its rows on a regular index."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.times.opening_hours import advice_on_opening_hours
from tsgan_lab.errors import TsganError

Locate = Callable[[object], str]
"""Returns the file and line of a time, for a message."""


# The steps that a message may suggest for `resample`, each with its greatest length.
_SUGGESTED_STEPS = {
    **{step: step for step in ("1s", "10s", "1min", "5min", "10min", "15min", "30min")},
    **{step: step for step in ("1h", "3h", "6h", "1D")},
    **{"1W": "7D", "2W": "14D", "1MS": "31D", "2MS": "62D", "1QS": "92D"},
}

# The first of them is suggested that the median distance exceeds by at most this factor.
_STEP_SLACK = 1.4
# So many rows at one end are strays, as from a mistyped year, if the gap beside them takes over
# this share of the span and over this many steps.
_MAX_STRAY_ROWS = 3
_STRAY_GAP_SHARE = 0.2
_STRAY_GAP_STEPS = 100
# A grid longer than this is refused if it has over this many steps per row of data.
_LONG_GRID = 10**6
_MAX_STEPS_PER_ROW = 100
# Rows at least this many days apart may be monthly.
_MIN_MONTH_DAYS = 26
# Monthly rows may fall on varying days if all are this late, or this early, in their months.
_MONTH_END_DAY = 25
_MONTH_START_DAY = 5


class IrregularError(TsganError):
    """The times lie on no regular grid."""


def put_on_grid(frame: pd.DataFrame, locate: Locate) -> pd.DataFrame:
    """Reindex a frame with sorted, distinct times to a regular index; absent rows become gaps.

    Rows that all share one time of day follow the local calendar. Others step in elapsed time.
    """
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex):
        step = _usual_step(index.to_numpy(), index, locate) if len(index) > 1 else 1
        check_length((index[-1] - index[0]) // step + 1, frame, locate)
        return _reindex(frame, pd.RangeIndex(index[0], index[-1] + step, step))
    if len(index) == 1:
        return frame
    wall = index.tz_localize(None)
    clock = wall - wall.normalize()
    if (clock == clock[0]).all() and wall.is_unique:
        wall, freq = _calendar_step(wall, index, locate)
        grid = pd.date_range(wall[0], wall[-1], freq=freq, unit=index.unit)
        check_length(len(grid), frame, locate)
        frame = _reindex(frame.set_axis(wall), grid)
        return frame if index.tz is None else frame.set_axis(_days_in_zone(grid, index))
    step = _usual_step(index.asi8, index, locate)
    length = (index.asi8[-1] - index.asi8[0]) // step + 1
    check_length(length, frame, locate)
    freq = _fixed_offset(pd.Timedelta(step, index.unit))
    return _reindex(frame, pd.date_range(index[0], periods=length, freq=freq, unit=index.unit))


def is_regular(times: pd.Index) -> bool:
    """True if sorted, distinct times lie on a grid."""
    try:
        put_on_grid(pd.DataFrame(index=times), str)
    except TsganError:
        return False
    return True


def _fixed_offset(step: pd.Timedelta) -> offsets.Tick:
    """Convert a duration to a fixed offset. Whole days become hours, and not calendar days."""
    hours, rest = divmod(step, pd.Timedelta(hours=1))
    return to_offset(step) if rest else offsets.Hour(hours)


def check_length(length: int, frame: pd.DataFrame, locate: Locate) -> None:
    """Refuse a grid of `length` rows that is too long, or that a few stray rows stretch."""
    index = frame.index
    if len(index) > 1 and length > len(index):
        ticks = (index.asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy()).astype(
            float
        )
        at = int(np.diff(ticks).argmax())
        share = (ticks[at + 1] - ticks[at]) / (ticks[-1] - ticks[0])
        before, after = at + 1, len(index) - at - 1
        far, near = (index[at], index[at + 1]) if before < after else (index[at + 1], index[at])
        stray = f"{locate(far)}: the time {far} lies far from the nearest other, {near}"
        if (
            min(before, after) <= min(_MAX_STRAY_ROWS, len(index) / 4)
            and share > _STRAY_GAP_SHARE
            and length * share > _STRAY_GAP_STEPS
        ):
            raise TsganError(
                f"{stray}, and would stretch {len(index):,} rows to {length:,}. "
                "If the year is mistyped, correct it; or delete the row."
            )
        remedy = "Correct that time, or set resample to a longer step."
        if share < _STRAY_GAP_SHARE and length > _LONG_GRID:
            remedy = advice_on_opening_hours(index) or remedy
        limits.check_shape(int(length), frame.shape[1], f"{stray}. The grid", remedy)
        if length > max(_MAX_STEPS_PER_ROW * len(index), _LONG_GRID):
            raise IrregularError(f"{stray}. {len(index):,} rows would become {length:,}. {remedy}")


def _reindex(frame: pd.DataFrame, grid: pd.Index) -> pd.DataFrame:
    return frame.set_axis(grid) if len(grid) == len(frame) else frame.reindex(grid)


def _usual_step(ticks: np.ndarray, index: pd.Index, locate: Locate) -> int:
    """Return the commonest distance between `ticks`, and refuse a row that is off that step.

    The shortest distance wins instead if it divides all others and is at least half as common.
    """
    distances, counts = np.unique(np.diff(ticks), return_counts=True)
    step = int(distances[counts.argmax()])
    if not (distances % distances[0]).any() and counts[0] >= counts.max() / 2:
        step = int(distances[0])
    phases = (ticks - ticks[0]) % step
    if phases.any():
        values, counts = np.unique(phases, return_counts=True)
        row = int(np.argmax(phases != values[counts.argmax()]))
        remedy = "Correct it, or set time_column=false to take the rows as they come."
        if isinstance(index, pd.DatetimeIndex):
            remedy = _advice_on_resampling(index)
            # Rows off the step on many days suggest opening hours, and not one stray time.
            days_off = index[phases != values[counts.argmax()]].normalize().nunique()
            if days_off > max(2, index.normalize().nunique() / 4):
                remedy = advice_on_opening_hours(index) or remedy
        neighbour = index[row - 1] if row else index[1]
        raise IrregularError(
            f"{locate(index[row])}: the time {index[row]}, next to {neighbour}, is off the step "
            f"that the other rows keep, so the series is irregular. {remedy}"
        )
    return step


def _advice_on_resampling(index: pd.DatetimeIndex) -> str:
    usual = (index[1:] - index[:-1]).median()
    step = next(
        (
            name
            for name, length in _SUGGESTED_STEPS.items()
            if usual <= _STEP_SLACK * pd.Timedelta(length)
        ),
        "1YS",
    )
    remedy = f"Correct it, or set resample={step}, with aggregate=mean or sum."
    if index.tz is not None and pd.Timedelta(hours=1) < usual < pd.Timedelta(days=1):
        remedy += " If the steps follow the wall clock, leave timezone out."
    return remedy


def _calendar_step(
    wall: pd.DatetimeIndex, index: pd.DatetimeIndex, locate: Locate
) -> tuple[pd.DatetimeIndex, offsets.BaseOffset]:
    """Find a step of days, business days, weeks, months, quarters or years.

    Also returns the times, since monthly rows may be moved to the first of their month.
    """
    days = wall.to_numpy().astype("datetime64[D]").astype(np.int64)
    months = (wall.year * 12 + wall.month).to_numpy()
    distances = np.diff(days)
    if (
        distances.min() >= _MIN_MONTH_DAYS
        and np.diff(months).all()
        and (len(set(distances)) > 1 or distances[0] % 7 or len(wall) == 2)
    ):
        count = _usual_step(months, index, locate)
        for kinds in (
            (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin),
            (offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd),
            (offsets.BMonthBegin, offsets.BQuarterBegin, offsets.BYearBegin),
            (offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd),
        ):
            if all(map(kinds[0]().is_on_offset, wall)):
                return wall, _month_offset(count, wall[0].month, *kinds)
        if (
            len(set(wall.day)) == 1
            or (wall.day >= _MONTH_END_DAY).all()
            or (wall.day <= _MONTH_START_DAY).all()
        ):
            log.info("Each row stands for a month, and was dated to its first day.")
            firsts = wall.normalize() - pd.to_timedelta(wall.day - 1, unit="D")
            kinds = (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin)
            return firsts, _month_offset(count, wall[0].month, *kinds)
    step = _usual_step(days, index, locate)
    if step % 7 == 0:
        return wall, offsets.Week(step // 7, weekday=wall[0].day_of_week)
    if step == 1 and (wall.day_of_week < 5).all() and (np.diff(wall.day_of_week) < 0).any():
        return wall, offsets.BDay()
    return wall, offsets.Day(step)


def _month_offset(
    count: int, first: int, month: type, quarter: type, year: type
) -> offsets.BaseOffset:
    """Express `count` months from the month `first` as years, quarters or months."""
    if count % 12 == 0:
        return year(count // 12, month=first)
    if count % 3 == 0:
        # As pandas spells calendar quarters: QS-JAN and QE-DEC.
        anchor = (first - 1) % 3 + (10 if "End" in quarter.__name__ else 1)
        return quarter(count // 3, startingMonth=anchor)
    return month(count)


def _days_in_zone(grid: pd.DatetimeIndex, index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    if grid.tz_localize(index.tz, ambiguous="NaT", nonexistent="NaT").hasnans:
        log.warning(f"{index.tz} skips or repeats this time of day, so the days carry no zone.")
        return grid
    return pd.date_range(grid[0], grid[-1], freq=grid.freq, tz=index.tz, unit=index.unit)
