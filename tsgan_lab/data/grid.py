"""The regular time grid of a series: its step, and times beyond its end."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tsgan_lab.data.either_pandas import is_fixed
from tsgan_lab.errors import TsganError

_STEP_TOLERANCE = 0.01  # two frequencies whose mean steps differ by less count as the same
_STEPS_TO_AVERAGE = 60  # a whole number of years in months or quarters, and of business weeks
_PANDAS_2 = pd.__version__.startswith("2.")
_UNDATABLE: tuple[type[Exception], ...] = (OverflowError, ValueError)
if _PANDAS_2:  # it raises pytz's errors for a time that a clock change skips or repeats
    _UNDATABLE += (import_module("pytz").InvalidTimeError,)


@dataclass(frozen=True)
class Grid:
    """The grid that a model was trained on, in plain values."""

    start: str | int  # the first training row: an ISO time, or an integer
    rows: int  # the number of training rows
    freq: str | None = None  # a pandas frequency; None for plain integers
    timezone: str | None = None

    @classmethod
    def of(cls, index: pd.Index) -> "Grid":
        if not isinstance(index, pd.DatetimeIndex):
            return cls(int(index[0]), len(index))
        zone = None if index.tz is None else str(index.tz)
        if zone is not None and zone.startswith("tz"):  # dateutil's zones, which have no name
            raise TsganError(f"The zone {zone} cannot be saved. Use tz_convert with a zone's name.")
        return cls(index[0].isoformat(), len(index), index.freqstr, zone)

    @property
    def step(self) -> pd.Timedelta | None:
        """The mean length of a step; months and business days have no fixed one."""
        return None if self.freq is None else _mean_step(self.freq)

    def adopt(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return `frame` on an index with this grid's step, or refuse it if it has another step."""
        index = frame.index
        if self.freq is None or not isinstance(index, pd.DatetimeIndex):
            return frame
        if index.freq is not None and len(index) > 1:
            theirs, ours = _mean_step(index.freqstr), _mean_step(self.freq)
            if abs(theirs / ours - 1) < _STEP_TOLERANCE:
                return frame
            # A few days in a row cannot show whether weekends are skipped.
            if (index != date_range(index[0], periods=len(index), freq=self.freq)).any():
                raise TsganError(
                    f"The history has a step of {index.freqstr}, but the model was trained on "
                    f"{self.freq}. Give data at that step, or read it with resample={self.freq}."
                )
        return frame.set_axis(date_range(index[0], periods=len(index), freq=self.freq))

    def local(self, index: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """`index` in the time zone of the training data, if both have a zone."""
        return index.tz_convert(self.timezone) if self.timezone and index.tz else index

    def positions(self, index: pd.Index) -> np.ndarray:
        """[row]: the steps since the first training row. `index` must be regular.

        If only one of the index and the grid has dates, the rows are counted from 0.
        """
        timed = isinstance(index, pd.DatetimeIndex)
        if timed != (self.freq is not None):
            return np.arange(len(index))
        if self.freq is None:
            return (index.to_numpy() - int(self.start)) // _integer_step(index)
        start, first = pd.Timestamp(self.start), self.local(index[:1])[0]
        if start.tz is None or first.tz is None or not is_fixed(to_offset(self.freq)):
            start, first = start.tz_localize(None), first.tz_localize(None)
        if is_fixed(to_offset(self.freq)):
            steps = round((first - start) / _mean_step(self.freq))
        elif first >= start:
            steps = len(date_range(start, first, freq=self.freq)) - 1
        else:
            steps = 1 - len(date_range(first, start, freq=self.freq))
        return steps + np.arange(len(index))


def index_after(index: pd.Index, rows: int) -> pd.Index:
    """The next `rows` times after a regular index."""
    if not isinstance(index, pd.DatetimeIndex):
        step = _integer_step(index)
        return pd.RangeIndex(index[-1] + step, index[-1] + step * (rows + 1), step, name="time")
    try:
        return date_range(index[-1], periods=rows + 1, freq=index.freq, name="time")[1:]
    except _UNDATABLE as error:
        if index.tz is not None and not is_fixed(to_offset(index.freqstr)):
            # Daily steps can meet a time of day that a clock change skips or repeats.
            clock = date_range(index[-1].tz_localize(None), periods=1, freq=index.freq)
            return index_after(clock, rows).tz_localize(index.tz, [True] * rows, "shift_forward")
        raise TsganError(
            f"The {rows} steps after {index[-1]} cannot be dated ({error}). Ask for fewer."
        ) from None


def extended_back(index: pd.Index, rows: int) -> pd.Index:
    """A regular index with `rows` earlier times in front, if they can be dated."""
    if not isinstance(index, pd.DatetimeIndex):
        step = _integer_step(index)
        return pd.RangeIndex(index[0] - step * rows, index[-1] + step, step, name=index.name)
    try:
        return date_range(end=index[-1], periods=len(index) + rows, freq=index.freq)
    except _UNDATABLE:  # a clock change skips or repeats this time of day
        return index


def date_range(*ends: pd.Timestamp, **keywords: Any) -> pd.DatetimeIndex:
    """`pd.date_range`, for any year under either pandas.

    Under pandas 2 it is in nanoseconds wherever those reach, from 1677 to 2262, since pandas 2.2
    compares and joins regular indexes of other units wrongly.
    """
    if not _PANDAS_2:
        return pd.date_range(*ends, **keywords)
    try:
        return pd.date_range(*ends, **keywords | {"unit": "ns"})
    except (OverflowError, pd.errors.OutOfBoundsDatetime):
        return pd.date_range(*ends, **keywords | {"unit": "us"})


def overlay(top: pd.DataFrame, base: pd.DataFrame) -> pd.DataFrame:
    """`top.combine_first(base)`. pandas 2.2 loses rows there if both indexes have a `freq`."""
    if _PANDAS_2 and isinstance(top.index, pd.DatetimeIndex):
        top = top.set_axis(pd.DatetimeIndex(top.index, freq=None))
    return top.combine_first(base)


def _integer_step(index: pd.Index) -> int:
    return int(index[1] - index[0]) if len(index) > 1 else 1


def _mean_step(freq: str) -> pd.Timedelta:
    offset = to_offset(freq)
    if is_fixed(to_offset(freq)):
        return pd.Timedelta(offset)
    start = offset.rollforward(pd.Timestamp("2001-01-01").as_unit("s"))
    return (start + _STEPS_TO_AVERAGE * offset - start) / _STEPS_TO_AVERAGE
