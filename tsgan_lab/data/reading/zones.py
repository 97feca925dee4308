"""Give times with UTC offsets a zone, so that forecasts go on in the user's own clock."""

import datetime as dt

import numpy as np
import pandas as pd

from tsgan_lab.data.reading.notes import log

EUROPEAN_ZONES = ("CET", "WET", "EET")
_CHANGING_ZONES = (
    *EUROPEAN_ZONES,
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax")),
    *("America/Anchorage", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


def from_offsets(
    wall: pd.DatetimeIndex, minutes: np.ndarray, timezone: str | None
) -> pd.DatetimeIndex:
    utc = (wall - minutes.astype("timedelta64[m]")).tz_localize("UTC")
    if timezone is not None or not minutes.any():
        return from_utc(utc, timezone)
    if (minutes == minutes[0]).all():
        hours, rest = divmod(int(minutes[0]), 60)
        # These names have the sign the other way round.
        fixed = dt.timezone(dt.timedelta(minutes=int(minutes[0])))
        return utc.tz_convert(fixed if rest or hours < -12 else f"Etc/GMT{-hours:+}")
    for zone in _CHANGING_ZONES:
        if utc.tz_convert(zone).tz_localize(None).equals(wall):
            log.info(
                f"The UTC offsets are those of {zone}, which was taken; timezone= sets another."
            )
            return utc.tz_convert(zone)
    if wall.is_normalized:
        return wall
    log.info("The UTC offsets vary, so times are in UTC; timezone= sets another zone.")
    return utc


def from_utc(utc: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    """Convert to `timezone`. Without one, days that begin at some zone's midnight go there."""
    if timezone is not None:
        return utc.tz_convert(timezone)
    if len(set(utc[:1000].hour)) == 2 and len(set(utc[:1000].date)) > 2:
        for zone in _CHANGING_ZONES:
            if utc.tz_convert(zone).is_normalized:
                log.info(
                    f"The times are midnights in {zone}, which was taken; timezone= sets another."
                )
                return utc.tz_convert(zone)
    return utc
