"""Put periods of whole weeks on a regular grid, such as a retailer's 4, 4 and 5 weeks a quarter."""

import numpy as np
import pandas as pd

_MONTH_DAYS = 365.25 / 12
_PERIOD_MONTHS = (1, 3, 12)
# The dates stay within this many days of evenly spaced ones: a 53rd week, and a month's fifth.
_MAX_DRIFT_DAYS = 16
# A date in the last quarter of a month stands for the next month.
_NEXT_MONTH_SHARE = 0.25
_MIN_ROWS = 4


def fiscal_periods(times: pd.Index) -> pd.DatetimeIndex | None:
    """Return a regular date for each of the sorted `times`; None if they are no such periods.

    Months, quarters and years get a month's first day. Thirteen periods of four weeks, with a
    fifth week now and then, are counted back from the last.
    """
    if not isinstance(times, pd.DatetimeIndex) or len(times) < _MIN_ROWS:
        return None
    wall = times.tz_localize(None)
    days = ((wall - wall[0]) / pd.Timedelta(days=1)).to_numpy()
    distances = np.diff(days)
    if (distances % 7).any() or distances.min() < 28 or len(set(distances)) == 1:
        return None
    length = round(np.median(distances) / _MONTH_DAYS)
    counts = np.round(distances / _MONTH_DAYS / length)
    if length not in _PERIOD_MONTHS or not counts.all():
        return None
    months = np.append(0, np.cumsum(counts)).astype(int) * length
    if np.ptp(days - months * _MONTH_DAYS) <= _MAX_DRIFT_DAYS:
        places = (wall.year - 1970) * 12 + wall.month - 1 + (wall.day - 1) / _MONTH_DAYS
        first = int(np.floor(np.mean(places.to_numpy() - months) + _NEXT_MONTH_SHARE))
        regular = pd.DatetimeIndex((first + months).astype("datetime64[M]").astype("datetime64[s]"))
    elif set(distances) == {28, 35}:
        regular = pd.date_range(end=wall[-1], periods=len(wall), freq="28D")
    else:
        return None
    return regular.as_unit(times.unit).tz_localize(times.tz, nonexistent="shift_forward")
