"""Tell where an absent row means that nothing happened, so that a sum counts it as 0."""

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.values.records import Records

# Fewer rows cannot show whether they come at random.
_MIN_EVENTS = 10
# Readings keep a pace: most distances are within this share of the one before.
_PACE_TOLERANCE = 0.2
# Events take up less than this share of the ticks of their clock. Readings with gaps take more.
_MAX_FILLED_SHARE = 0.2
# Where times repeat, readings have the same number of rows at over this share of them.
_MIN_EQUAL_SHARE = 0.9
# With the registers that stand in for it, a register covers this share of the rows.
_MIN_COVERED_SHARE = 0.9
# The cost of comparing columns grows with their square.
_MAX_REGISTERS = 500


def lists_events(records: Records) -> bool:
    """True if the rows are events, such as sales, and not readings at a step.

    Events come at uneven distances, or in varying numbers for each time.
    """
    if not isinstance(records.times, pd.DatetimeIndex):
        return False
    records = records.take(~records.empty_rows())
    if len(records.times) < _MIN_EVENTS:
        return False
    keys = [records.row_groups(), records.times.asi8]
    rows = records.values.groupby(keys)
    sizes = rows.size()
    shares = sizes.value_counts(normalize=True)
    # Equal rows that come twice are more likely an export that was pasted twice.
    if shares.iloc[0] <= _MIN_EQUAL_SHARE and (len(shares) > 2 or rows.nunique().max().max() > 1):
        return True
    groups, ticks = (sizes.index.get_level_values(level).to_numpy() for level in (0, 1))
    distances = np.diff(ticks)[np.diff(groups) == 0]
    if len(distances) < _MIN_EVENTS - 1:
        return False
    if _keeps_timetable(records.times.tz_localize(None).unique()):
        return False
    keeps_pace = np.isclose(distances[1:], distances[:-1], rtol=_PACE_TOLERANCE).mean() > 0.5
    return not keeps_pace and np.gcd.reduce(distances) / distances.mean() < _MAX_FILLED_SHARE


def _keeps_timetable(wall: pd.DatetimeIndex) -> bool:
    """True if most days have the same several times of day, however these are spaced."""
    days = wall.normalize()
    clocks = (wall - days).nunique()
    return min(clocks, days.nunique()) > 2 and len(wall) > 0.5 * clocks * days.nunique()


def with_idle_registers_at_zero(frame: pd.DataFrame, categorical: list[str]) -> pd.DataFrame:
    """Fill in 0 for a column while another takes its turn, as a day and a night tariff do.

    Such columns never have a value at the same time, and each comes back again and again.
    """
    observed = frame.notna().to_numpy()
    returns = (observed[1:] & ~observed[:-1]).sum(axis=0) + observed[0] > 1
    positions = np.flatnonzero(returns & ~frame.columns.isin(categorical))
    if not 1 < len(positions) <= _MAX_REGISTERS:
        return frame
    active = observed[:, positions].astype(np.float32)  # [row, register]
    stands_in = (active.T @ active == 0).astype(np.float32)  # [register, register]
    relieved = active @ stands_in > 0
    covered = (relieved | (active > 0))[observed.any(axis=1)].mean(axis=0)
    idle = np.zeros_like(observed)
    idle[:, positions] = relieved & (covered >= _MIN_COVERED_SHARE)
    if not idle.any():
        return frame
    registers = quote_some(frame.columns[idle.any(axis=0)])
    log.info(f"{registers} take turns, so each counts as 0 while another has the values.")
    return frame.mask(idle, 0.0)
