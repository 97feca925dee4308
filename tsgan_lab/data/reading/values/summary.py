"""Trim an export's empty columns and ends, and log a summary of what was read."""

import numpy as np
import pandas as pd

from tsgan_lab.data.either_pandas import is_fixed
from tsgan_lab.data.reading.notes import counted, log, quote_some
from tsgan_lab.data.reading.times.opening_hours import advice_on_opening_hours
from tsgan_lab.errors import TsganError

# More empty rows than this at either end are padding; fewer stay as gaps.
_MAX_EMPTY_END_ROWS = 100

# Above this share of gaps, the summary is a warning.
_WARNING_GAP_SHARE = 0.5
# Above this share, the gaps are checked for being closed hours.
_CLOSED_GAP_SHARE = 0.2


def trim_padding(frame: pd.DataFrame, source: str, keep_columns: bool) -> pd.DataFrame:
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
    start = rows[0] if rows[0] > _MAX_EMPTY_END_ROWS else 0
    stop = rows[-1] + 1 if len(frame) - rows[-1] - 1 > _MAX_EMPTY_END_ROWS else len(frame)
    if stop - start < len(frame):
        log.info(f"Left out {len(frame) - stop + start:,} rows without values at the start or end.")
    return frame.iloc[start:stop]


def log_summary(frame: pd.DataFrame, source: str) -> None:
    """Log the rows, step, span, columns and gaps."""
    index = frame.index
    if isinstance(index, pd.DatetimeIndex):
        ends = index[[0, -1]].tz_localize(None)
        first, last = map(str, ends) if is_fixed(index.freq) else ends.astype(str)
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
    report = log.warning if share > _WARNING_GAP_SHARE else log.info
    report(f"Gaps: {gaps.sum():,} of {frame.size:,} cells ({share:.1%}){worst}.")
    if share > _CLOSED_GAP_SHARE and (
        advice := advice_on_opening_hours(index[frame.notna().any(axis=1)])
    ):
        report(f"{advice} As it is, the closed hours are gaps, and forecasts of them mean nothing.")
