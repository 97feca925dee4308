"""Place local times in a zone, keeping both passes of the hour that autumn repeats."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.times.zones import EUROPEAN_ZONES, near_clock_change
from tsgan_lab.data.reading.values.records import Records
from tsgan_lab.errors import TsganError

_INSTANT = pd.Timedelta(1, "us")


def in_zone(records: Records, timezone: str | None) -> Records:
    wall = records.times
    if not isinstance(wall, pd.DatetimeIndex):
        return records
    if wall.tz is not None:
        return replace(records, times=wall.tz_convert(timezone)) if timezone else records
    if timezone is None:
        return _without_timezone(records)
    if wall.is_normalized:
        days = wall.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
        if days.hasnans:
            log.warning(f"{timezone} skips or repeats a midnight, so the days carry no zone.")
        return records if days.hasnans else replace(records, times=days)
    attempts = [_localize(records, wall, timezone)]
    if _faults(records, attempts[0]):
        # Meters often label an interval by its end, which moves the odd hours by one step.
        attempts.append(_localize(records, wall - _INSTANT, timezone) + _INSTANT)
    times = attempts[-1] if not _faults(records, attempts[-1]) else attempts[0]
    lost = times.isna() & ~records.empty_rows()
    if lost.any():
        raise TsganError(
            f"{records.origins.at(lost.argmax())}: {wall[lost.argmax()]} does not exist in "
            f"{timezone}, where the clocks skip that hour. If the file's clock never changes, "
            "leave timezone out, or give UTC or a fixed zone (Etc/GMT-1 is UTC+1)."
        )
    return replace(records, times=times).take(times.notna())


def _faults(records: Records, times: pd.DatetimeIndex) -> bool:
    repeats = _keys(records, times).duplicated().to_numpy() & times.notna()
    return bool((times.isna() & ~records.empty_rows()).any() or repeats.any())


def _keys(records: Records, times: pd.DatetimeIndex) -> pd.DataFrame:
    return pd.DataFrame({"run": records.runs(), "time": times.asi8})


def _localize(records: Records, wall: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """NaT where the zone has no such time."""
    summer = np.ones(len(wall), bool)
    first = wall.tz_localize(zone, summer, "NaT")
    twice = np.flatnonzero(first.asi8 != wall.tz_localize(zone, ~summer, "NaT").asi8)
    if not len(twice):
        return first
    runs = records.runs()
    for (run, _), group in pd.Series(twice).groupby([runs[twice], wall[twice].date]):
        rows = group.to_numpy()
        whole_run = wall.asi8[runs == run]
        if np.sign(np.diff(whole_run)).sum() < 0:
            rows = rows[::-1]
        hour = pd.Series(wall.asi8[rows])
        count = hour.groupby(hour).transform("size")
        second_pass = hour.groupby(hour).cumcount() >= count / 2
        # With its twin absent, a row is late if the clock has gone back before it, or if the
        # file begins with it and goes straight on.
        begins_here = (
            count.max() == 1 and hour.iloc[0] == whole_run.min() and whole_run.max() > hour.max()
        )
        went_back = (hour.diff() <= 0).cummax()
        alone = went_back | (begins_here and not went_back.any())
        summer[rows] = ~second_pass.where(count > 1, alone).to_numpy()
    return wall.tz_localize(zone, summer, "NaT")


def _without_timezone(records: Records) -> Records:
    """European changes betray their zone by the hour; others must be named."""
    wall = records.times
    suspect = near_clock_change(wall)
    if not suspect.any():
        return records
    repeats = _keys(records, wall).duplicated().to_numpy()
    if not (repeats & suspect).any() or (repeats & ~suspect).sum() > (repeats & suspect).sum():
        _mention_skipped_hour(wall)
        return records
    for zone in EUROPEAN_ZONES:
        times = _localize(records, wall, zone)
        left = _keys(records, times).duplicated().to_numpy() & suspect & times.notna()
        if not left.any() and not (times.isna() & ~records.empty_rows()).any():
            log.warning(
                f"The times repeat an hour as clocks do in {zone}, so they were read in that zone. "
                "Set timezone to the file's own, such as Europe/Berlin, to be sure."
            )
            return replace(records, times=times).take(times.notna())
    row = (repeats & suspect).argmax()
    raise TsganError(
        f"{records.origins.at(row)}: the time {wall[row]} comes twice, as it does when clocks go "
        "back. Set timezone to the file's zone, such as America/New_York or Europe/Berlin."
    )


def _mention_skipped_hour(wall: pd.DatetimeIndex) -> None:
    times = wall.unique().sort_values()
    if len(times) > 2:
        steps = times[1:] - times[:-1]
        after = times[1:][steps == steps.median() + pd.Timedelta(hours=1)]
        after = after[(after.month == 3) & (after.day_of_week == 6) & after.hour.isin((2, 3, 4))]
        if len(after):
            log.warning(
                f"The hour before {after[0]} is absent, as when clocks go forward, and became a "
                "gap. If these are local times, set timezone."
            )
