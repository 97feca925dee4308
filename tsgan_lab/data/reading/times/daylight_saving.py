"""Place wall times in a zone, across the changes of daylight saving time.

In spring an hour is skipped. In autumn one is repeated, and the order of the rows tells its two
passes apart: of `02:00, 02:30, 02:00, 02:30`, the first two are summer time.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.times.zones import EUROPEAN_ZONES, near_clock_change
from tsgan_lab.data.reading.values.records import Records
from tsgan_lab.errors import TsganError

_INSTANT = pd.Timedelta(1, "us")


def place_in_zone(records: Records, timezone: str | None) -> Records:
    """Localise or convert the records' times to `timezone`, or infer a zone if it is None.

    Empty rows in a skipped hour are dropped, and a value there is refused.
    """
    wall = records.times
    if not isinstance(wall, pd.DatetimeIndex):
        return records
    if wall.tz is not None:
        return replace(records, times=wall.tz_convert(timezone)) if timezone else records
    if timezone is None:
        return _infer_zone(records)
    if wall.is_normalized:
        days = wall.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
        if days.hasnans:
            log.warning(f"{timezone} skips or repeats a midnight, so the days carry no zone.")
        return records if days.hasnans else replace(records, times=days)
    attempts = [_localize(records, wall, timezone)]
    if _has_conflicts(records, attempts[0]):
        # Meters often label an interval by its end, which shifts the changed hour by one step.
        attempts.append(_localize(records, wall - _INSTANT, timezone) + _INSTANT)
    times = attempts[-1] if not _has_conflicts(records, attempts[-1]) else attempts[0]
    lost = times.isna() & ~records.empty_rows()
    if lost.any():
        raise TsganError(
            f"{records.locations.at(lost.argmax())}: {wall[lost.argmax()]} does not exist in "
            f"{timezone}, where the clocks skip that hour. If the file's clock never changes, "
            "leave timezone out, or give UTC or a fixed zone (Etc/GMT-1 is UTC+1)."
        )
    return replace(records, times=times).take(times.notna())


def _has_conflicts(records: Records, times: pd.DatetimeIndex) -> bool:
    """True if `times` lose a row that has values, or still repeat."""
    lost = times.hasnans and (times.isna() & ~records.empty_rows()).any()
    return bool(lost or (_repeats(records, times) & times.notna()).any())


def _repeats(records: Records, times: pd.DatetimeIndex) -> np.ndarray:
    """A mask of the rows whose time has come before in their series and file."""
    if (np.diff(times.asi8) > 0).all():
        return np.zeros(len(times), bool)
    # A stable sort of rows that are nearly in order is much faster than hashing them.
    order = np.lexsort((times.asi8, groups := records.row_groups()))
    repeats = np.zeros(len(times), bool)
    repeats[order[1:]] = (np.diff(times.asi8[order]) == 0) & (np.diff(groups[order]) == 0)
    return repeats


def _localize(records: Records, wall: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Localise, deciding each repeated time by its row's order. A skipped time becomes NaT."""
    summer = np.ones(len(wall), bool)
    first = wall.tz_localize(zone, summer, "NaT")
    twice = np.flatnonzero(first.asi8 != wall.tz_localize(zone, ~summer, "NaT").asi8)
    if not len(twice):
        return first
    groups = records.row_groups()
    ticks = pd.Series(wall.asi8).groupby(groups)
    earliest, latest = ticks.min(), ticks.max()
    is_falling = np.sign(ticks.diff()).groupby(groups).sum() < 0
    for (group, _), rows in (
        pd.Series(twice).groupby([groups[twice], wall[twice].date]).indices.items()
    ):
        rows = twice[rows][:: -1 if is_falling[group] else 1]
        hour = wall.asi8[rows]
        summer[rows] = ~_is_second_pass(
            hour, hour[0] == earliest[group] and latest[group] > hour.max()
        )
    return wall.tz_localize(zone, summer, "NaT")


def _is_second_pass(hour: np.ndarray, begins_the_file: bool) -> np.ndarray:
    """Mask the rows that come after the clocks went back.

    `hour` holds the wall times of one series within one repeated hour, in chronological order.
    """
    _, row_codes, counts = np.unique(hour, return_inverse=True, return_counts=True)
    rank = np.empty(len(hour), int)
    rank[np.argsort(hour, kind="stable")] = np.arange(len(hour))
    is_later_copy = rank - (np.cumsum(counts) - counts)[row_codes] >= counts[row_codes] / 2
    # A time that occurs once is in the second pass if the clock has gone back before it, or if the
    # file begins in this hour and the clock never goes back.
    went_back = np.logical_or.accumulate(np.append(False, np.diff(hour) <= 0))
    is_late = went_back | (begins_the_file and not went_back.any())
    return np.where(counts[row_codes] > 1, is_later_copy, is_late)


def _infer_zone(records: Records) -> Records:
    """Infer CET, WET or EET from the hour that repeats. Any other repeated hour is refused."""
    wall = records.times
    if wall.is_normalized:
        return records
    repeats = _repeats(records, wall)
    suspect = near_clock_change(wall) if repeats.any() else repeats
    if not (repeats & suspect).any() or (repeats & ~suspect).sum() > (repeats & suspect).sum():
        _warn_of_skipped_hour(wall)
        return records
    for zone in EUROPEAN_ZONES:
        times = _localize(records, wall, zone)
        left = _repeats(records, times) & suspect & times.notna()
        if not left.any() and not (times.isna() & ~records.empty_rows()).any():
            log.warning(
                f"The times repeat an hour as clocks do in {zone}, so they were read in that zone. "
                "Set timezone to the file's own, such as Europe/Berlin, to be sure."
            )
            return replace(records, times=times).take(times.notna())
    row = (repeats & suspect).argmax()
    raise TsganError(
        f"{records.locations.at(row)}: the time {wall[row]} comes twice, as it does when clocks go "
        "back. Set timezone to the file's zone, such as America/New_York or Europe/Berlin."
    )


def _warn_of_skipped_hour(wall: pd.DatetimeIndex) -> None:
    times = wall if wall.is_monotonic_increasing and wall.is_unique else wall.unique().sort_values()
    if len(times) > 2:
        steps = np.diff(times.to_numpy())
        after = times[1:][steps == np.median(steps) + np.timedelta64(1, "h")]
        after = after[(after.month == 3) & (after.day_of_week == 6) & after.hour.isin((2, 3, 4))]
        if len(after):
            log.warning(
                f"The hour before {after[0]} is absent, as when clocks go forward, and became a "
                "gap. If these are local times, set timezone."
            )
