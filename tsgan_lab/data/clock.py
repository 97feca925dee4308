"""Each row's phase in each season, and its month, as integers."""

import numpy as np
import pandas as pd

from tsgan_lab.data.grid import Grid

MONTHS = 12
_DAY = pd.Timedelta(days=1)
_MONDAY = pd.Timestamp("1970-01-05")  # phase 0 of the day and of the week
_YEAR_TOLERANCE_DAYS = 4  # a season this close to 365.25 days, such as 52 weeks, is the year


def clock_of(index: pd.Index, grid: Grid, seasons: tuple[int, ...]) -> np.ndarray:
    """[row, season + 1]: the step within each season, then the month from 0 (0 without dates).

    Daily and weekly seasons follow the local clock, and a yearly one the calendar. Any other
    season counts rows from the first training row.
    """
    positions, step = grid.positions(index), grid.step
    clock = np.zeros((len(index), len(seasons) + 1), np.int64)
    clock[:, :-1] = positions[:, None] % np.array(seasons, np.int64)
    if step is None or not isinstance(index, pd.DatetimeIndex):
        return clock
    local = grid.local(index).tz_localize(None)
    clock[:, -1] = local.month - 1
    for number, season in enumerate(seasons):
        if step <= _DAY and season * step in (_DAY, 7 * _DAY):
            clock[:, number] = (local - _MONDAY) // step % season
        elif abs(season * step / _DAY - 365.25) < _YEAR_TOLERANCE_DAYS:
            # Months differ in length, so monthly and quarterly phases come from the month itself.
            monthly = MONTHS % season == 0
            share = clock[:, -1] / MONTHS if monthly else (local.day_of_year - 1) / 366
            clock[:, number] = np.floor(share * season + 1e-9)
    return clock
