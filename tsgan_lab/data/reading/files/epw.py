"""Read EnergyPlus weather files, after the data dictionary in its Auxiliary Programs manual.

The header runs from `LOCATION` to `DATA PERIODS`. The rows have no names above them:

    LOCATION,Denver,CO,USA,TMY3,725650,39.83,-104.65,-7.0,1650
    DATA PERIODS,1,1,Data,Sunday,1/1,12/31
    1995,1,1,1,0,?9?9?9,-18.0,-19.7,87,…
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tsgan_lab.data.reading.files.delimited import numbered_rows
from tsgan_lab.data.reading.files.separators import split
from tsgan_lab.data.reading.layouts.assembly import stack_rows
from tsgan_lab.data.reading.layouts.body import is_blank, no_data_error
from tsgan_lab.data.reading.notes import log
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.numeric import numbers_in
from tsgan_lab.data.reading.times.typical_year import common_year
from tsgan_lab.data.reading.times.zones import from_standard_time
from tsgan_lab.data.reading.values.numbers import read_numbers
from tsgan_lab.errors import TsganError

_TIME_FIELDS = {"Year": (0, 9998), "Month": (1, 12), "Day": (1, 31), "Hour": (1, 24)}
# The fields after the hour. A value at or above a field's code is missing; None marks a field that
# is not a measurement.
_FIELDS = {
    "Minute": None,
    "Data Source and Uncertainty Flags": None,
    "Dry Bulb Temperature": 99.9,
    "Dew Point Temperature": 99.9,
    "Relative Humidity": 999,
    "Atmospheric Station Pressure": 999_999,
    "Extraterrestrial Horizontal Radiation": 9999,
    "Extraterrestrial Direct Normal Radiation": 9999,
    "Horizontal Infrared Radiation Intensity": 9999,
    "Global Horizontal Radiation": 9999,
    "Direct Normal Radiation": 9999,
    "Diffuse Horizontal Radiation": 9999,
    "Global Horizontal Illuminance": 999_900,
    "Direct Normal Illuminance": 999_900,
    "Diffuse Horizontal Illuminance": 999_900,
    "Zenith Luminance": 9999,
    "Wind Direction": 999,
    "Wind Speed": 999,
    "Total Sky Cover": 99,
    "Opaque Sky Cover": 99,
    "Visibility": 9999,
    "Ceiling Height": 99_999,
    "Present Weather Observation": None,
    "Present Weather Codes": None,
    "Precipitable Water": 999,
    "Aerosol Optical Depth": 0.999,
    "Snow Depth": 999,
    "Days Since Last Snowfall": 99,
    "Albedo": 999,
    "Liquid Precipitation Depth": 999,
    "Liquid Precipitation Quantity": 99,
}
_MIN_FIELDS = 22  # older files end after the wind or the snow
_LOCATION = re.compile(rb'(?im)^[ "]*LOCATION[ "]*([,;\t|]).*')
_PERIODS = re.compile(rb'(?im)^[ "]*DATA PERIODS[ "]*([,;\t|]).*\n?')

# `LOCATION` and `DATA PERIODS` must come this early.
_LOCATION_BYTES = 2**12
_HEADER_BYTES = 2**16
# Positions in the `DATA PERIODS` and `LOCATION` lines.
_RECORDS_PER_HOUR_FIELD = 2
_UTC_OFFSET_FIELD = 8
# A lower year is a placeholder, and the rows are dated in the default year.
_MIN_YEAR = 1000
_DEFAULT_YEAR = 2001


def read_epw(text: bytes, source: str, options: ReadOptions) -> Table | None:
    location = _LOCATION.search(text, 0, _LOCATION_BYTES)
    periods = location and _PERIODS.search(text, 0, _HEADER_BYTES)
    if not location or not periods:
        return None
    separator, start = periods[1].decode(), periods.end()
    rows = numbered_rows(memoryview(text)[start:], separator, text.count(b"\n", 0, start), source)
    data = [(line, row) for line, row in rows if not is_blank(row[1:])]
    if not data:
        raise no_data_error(source, [])
    names = [*_TIME_FIELDS, *_FIELDS]
    usual = min(max(len(data[0][1]), _MIN_FIELDS), len(names))
    columns, locations = stack_rows(data, usual, len(names), source)
    table = Table(names, columns, locations, separator, decimal="." if separator == "," else None)
    measured = [names.index(name) for name, missing in _FIELDS.items() if missing]
    values = read_numbers(table, measured, options, required=True)
    values = values.mask(values >= pd.Series({name: _FIELDS[name] for name in values}))

    per_hour = _number(periods[0].decode().strip(), separator, _RECORDS_PER_HOUR_FIELD)
    if per_hour not in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60):
        raise TsganError(f"{source}: DATA PERIODS gives no number of records an hour. Correct it.")
    log.info("An EPW file. Each row was dated to the start of its interval, in standard time.")
    offset = _number(location[0].decode(), location[1].decode(), _UTC_OFFSET_FIELD)
    times = from_standard_time(_interval_starts(table, int(per_hour)), offset, options.timezone)
    measurements = (pa.array(column.to_numpy()) for _, column in values.items())
    return replace(table, names=["time", *values], columns=[pa.array(times), *measurements])


def _number(line: str, separator: str, position: int) -> float | None:
    try:
        return float(split(line, separator)[position].replace(",", "."))
    except (IndexError, ValueError):
        return None


def _interval_starts(table: Table, per_hour: int) -> pd.DatetimeIndex:
    """Return the start of each row's interval. Hour 1 runs from 00:00 to 01:00.

    Programs disagree on the minute field, so the rows within an hour are spaced by their order.
    """
    parts = {}
    for position, (name, (low, high)) in enumerate(_TIME_FIELDS.items()):
        parts[name] = numbers_in(table, position)
        if not (good := np.isin(parts[name], np.arange(low, high + 1))).all():
            raise table.bad_cell(
                good.argmin(), position, f"is not from {low} to {high}. Correct it."
            )
    years, months, days, hours = parts.values()
    new_years = np.cumsum(np.diff(months, prepend=months[0]) == -11)
    if years[0] < _MIN_YEAR or (np.diff(years)[np.diff(months) >= 0] != 0).any():
        has_leap_day = bool(((months == 2) & (days == 29)).any())
        years = (
            common_year(int(years[0]) if years[0] >= _MIN_YEAR else _DEFAULT_YEAR, has_leap_day)
            + new_years
        )
    dates = pd.to_datetime({"year": years, "month": months, "day": days}, errors="coerce")
    if dates.hasnans:
        raise table.bad_cell(dates.isna().argmax(), 2, "is no day of that month. Correct it.")
    starts = dates + (hours - 1).astype("timedelta64[h]")
    within = starts.groupby(starts).cumcount().to_numpy() % per_hour * (60 // per_hour)
    return pd.DatetimeIndex(starts + within.astype("timedelta64[m]")).as_unit("us")
