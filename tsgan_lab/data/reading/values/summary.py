"""Trim what an export pads a series with, and say what was read."""

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.notes import counted, log, quote_some
from tsgan_lab.data.reading.times.opening_hours import advice_on_opening_hours
from tsgan_lab.errors import TsganError

_LONGEST_EMPTY_END = 100


def without_padding(frame: pd.DataFrame, source: str, keep_columns: bool) -> pd.DataFrame:
    """Drop empty columns, and long empty ends such as the rest of the current year."""
    observed = ~np.isnan(frame.to_numpy())
    rows, columns = np.flatnonzero(observed.any(axis=1)), observed.any(axis=0)
    if not len(rows):
        raise TsganError(
            f"{source} has only gaps in {quote_some(frame.columns)}. Check the export."
        )
    if not keep_columns and not columns.all():
        log.info(f"Left out as empty: {quote_some(frame.columns[~columns])}.")
        frame = frame.loc[:, columns]
    start = rows[0] if rows[0] > _LONGEST_EMPTY_END else 0
    stop = rows[-1] + 1 if len(frame) - rows[-1] - 1 > _LONGEST_EMPTY_END else len(frame)
    if stop - start < len(frame):
        log.info(f"Left out {len(frame) - stop + start:,} rows without values at the start or end.")
    return frame.iloc[start:stop]


def describe(frame: pd.DataFrame, source: str) -> None:
    index = frame.index
    if isinstance(index, pd.DatetimeIndex):
        ends = index[[0, -1]].tz_localize(None)
        first, last = (
            map(str, ends) if isinstance(index.freq, pd.offsets.Tick) else ends.astype(str)
        )
        step = f"step {index.freqstr}" if index.freq else "no step"
        span = f"{step}, from {first} to {last} ({index.tz or 'no time zone'})"
    else:
        span = f"no dates, numbered from {index[0]} to {index[-1]}"
    log.info(f"Read {source}: {counted(len(frame), 'row')}, {span}.")
    log.info(f"{counted(frame.shape[1], 'column')}: {quote_some(frame.columns)}.")
    gaps = pd.Series(np.count_nonzero(np.isnan(frame.to_numpy()), axis=0), frame.columns)
    if not gaps.any():
        log.info("No gaps.")
        return
    share = gaps.sum() / frame.size
    worst = f", most in {quote_some([gaps.idxmax()])}" if gaps.nunique() > 1 else ""
    tell = log.warning if share > 0.5 else log.info
    tell(f"Gaps: {gaps.sum():,} of {frame.size:,} cells ({share:.1%}){worst}.")
    if share > 0.2 and (advice := advice_on_opening_hours(index[frame.notna().any(axis=1)])):
        tell(f"{advice} As it is, the closed hours are gaps, and forecasts of them mean nothing.")
