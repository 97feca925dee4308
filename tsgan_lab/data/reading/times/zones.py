"""Choose a time zone for times with UTC offsets, so that forecasts continue in local time."""

import datetime as dt

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.notes import log

EUROPEAN_ZONES = ("CET", "WET", "EET")
# Zones with daylight saving time, tried in this order against offsets that vary.
_DAYLIGHT_SAVING_ZONES = (
    *EUROPEAN_ZONES,
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax")),
    *("America/Anchorage", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


_HOURS_FROM_UTC = {
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "EET": 2, "EEST": 3},
    **{"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}

# No zone lies farther from UTC.
MAX_OFFSET_HOURS = 14
# Rows that are checked for being local midnights, which fall on two UTC hours in a year.
_SAMPLE_ROWS = 1000


def near_clock_change(times: pd.Index) -> np.ndarray:
    """Mask the wall times that may repeat: Sundays, 01:00 to 04:59, in April, October, November."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or times.is_normalized:
        return np.zeros(len(times), bool)
    return (
        (times.day_of_week == 6)
        & np.isin(times.hour, (1, 2, 3, 4))
        & np.isin(times.month, (4, 10, 11))
    )


def named_offsets(zones: list[str]) -> list[int] | None:
    """Return each abbreviation's UTC offset in minutes, or None if they cannot be trusted.

    People write CET or EST for local time all year. So any name but UTC counts only if the column
    has another too, such as CEST.
    """
    found = {zone.upper() for zone in zones}
    if found <= _HOURS_FROM_UTC.keys() and (len(found) > 1 or found <= {"UTC", "GMT", "Z"}):
        return [60 * _HOURS_FROM_UTC[zone.upper()] for zone in zones]
    return None


def from_offsets(
    wall: pd.DatetimeIndex, minutes: np.ndarray, timezone: str | None
) -> pd.DatetimeIndex:
    """Combine wall times with their UTC offsets in `minutes`.

    The result is in `timezone`, or else at the one offset, or in a known zone that has all the
    offsets. Failing that, whole days stay without a zone, and other times are in UTC.
    """
    utc = (wall - minutes.astype("timedelta64[m]")).tz_localize("UTC")
    if timezone is not None or not minutes.any():
        return from_utc(utc, timezone)
    if (minutes == minutes[0]).all():
        log.info("All times have one UTC offset, which forecasts keep; timezone= sets a zone.")
        hours, rest = divmod(int(minutes[0]), 60)
        # These names have the sign the other way round.
        fixed = dt.timezone(dt.timedelta(minutes=int(minutes[0])))
        return utc.tz_convert(fixed if rest or hours < -12 else f"Etc/GMT{-hours:+}")
    for zone in _DAYLIGHT_SAVING_ZONES:
        if utc.tz_convert(zone).tz_localize(None).equals(wall):
            log.info(
                f"The UTC offsets are those of {zone}, which was taken; timezone= sets another."
            )
            return utc.tz_convert(zone)
    if wall.is_normalized:
        return wall
    log.info("The UTC offsets vary, so times are in UTC; timezone= sets another zone.")
    return utc


def from_standard_time(
    wall: pd.DatetimeIndex, hours_from_utc: float | None, timezone: str | None
) -> pd.DatetimeIndex:
    """Convert times at a fixed UTC offset to `timezone`; without one, leave them as written."""
    if timezone is None or hours_from_utc is None or not abs(hours_from_utc) <= MAX_OFFSET_HOURS:
        return wall
    return (wall - pd.Timedelta(hours=hours_from_utc)).tz_localize("UTC").tz_convert(timezone)


def from_utc(utc: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    """Convert to `timezone`. Without one, use a known zone in which all are midnights, or UTC."""
    if timezone is not None:
        return utc.tz_convert(timezone)
    if len(set(utc[:_SAMPLE_ROWS].hour)) == 2 and len(set(utc[:_SAMPLE_ROWS].date)) > 2:
        for zone in _DAYLIGHT_SAVING_ZONES:
            if utc.tz_convert(zone).is_normalized:
                log.info(
                    f"The times are midnights in {zone}, which was taken; timezone= sets another."
                )
                return utc.tz_convert(zone)
    return utc
