"""Parse times that are written as numbers: 20240131, epoch counts, Excel's days, years, steps."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading.names import as_words
from tsgan_lab.data.reading.notes import log, quote
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.cjk import westernised_column
from tsgan_lab.data.reading.times.dates import date_candidates
from tsgan_lab.data.reading.times.timestamps import read_timestamps
from tsgan_lab.data.reading.times.zones import from_utc
from tsgan_lab.errors import TsganError

NUMERIC_FORMATS = ("epoch", "excel", "steps")
AS_TEXT = "as text"
"""The format of numbers such as 31012024 and 01.2024, which go to the parser of text dates."""
_YEAR_NAMES = {
    "year",
    "jahr",
    "annee",
    "anno",
    "ano",
    "date",
    "time",
    "time period",
    "period",
    "ds",
}
# The pattern of a number such as 20240131, by its count of digits.
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EXCEL_ZERO = np.datetime64("1899-12-30", "us")

# Whole numbers in this range are years, if the column has one of `_YEAR_NAMES`.
_MIN_YEAR = 1500
_MAX_YEAR = 2200
# Numbers that are tried as packed dates, and the share that must be valid.
_PACKED_SAMPLE = 500
_MIN_PACKED_SHARE = 0.9
# A column's median must lie between 1973 and 2103 to be an epoch count,
_MIN_EPOCH_SECONDS = 10**8
_MAX_EPOCH_SECONDS = 4.2 * 10**9
_MAX_EPOCH_NANOSECONDS = 4.2 * 10**18
# and between 1950 and 2100 to be Excel's days.
_MIN_EXCEL_DAYS = 18_264
_MAX_EXCEL_DAYS = 73_050
# No count of seconds reaches this (the year 5138), so a larger one is in a finer unit.
_EPOCH_LIMIT = 10**11
# No count of Excel's days reaches this (the year 4637).
_EXCEL_LIMIT = 10**6
# Excel's days are often rounded. Times that are all this near a whole minute are moved to it.
_MINUTE_TOLERANCE_SECONDS = 5
# Fractional steps may miss a whole multiple of the usual step by this share of it.
_STEP_TOLERANCE = 0.2
# Counts stay well below 2**53, up to which a float holds every integer.
_MAX_STEPS = 2**50


def numbers_in(table: Table, position: int) -> np.ndarray:
    """Parse a column of plain numbers, with a point or a comma as the mark; NaN for other cells."""
    column = table.columns[position]
    if pa.types.is_string(column.type):
        text = pc.replace_substring(westernised_column(table.text(position)), ",", ".")
        column = pc.if_else(
            pc.match_substring_regex(text, r"^-?\d+(\.\d*)?([eE][-+]?\d+)?$"), text, None
        )
    elif pa.types.is_timestamp(column.type):
        return np.full(len(column), np.nan)
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def is_whole(numbers: np.ndarray) -> bool:
    """True if all are integers that fit an int64. NaN is not."""
    return bool((np.abs(numbers) < 2**62).all() and (numbers == np.round(numbers)).all())


def numeric_format(numbers: np.ndarray, name: str) -> str | None:
    """Guess how the numbers encode times: a strftime pattern, AS_TEXT, "epoch", "excel" or None."""
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return None
    median = float(np.median(numbers))
    if is_whole(numbers):
        if (
            numbers.min() >= _MIN_YEAR
            and numbers.max() <= _MAX_YEAR
            and as_words(name) in _YEAR_NAMES
        ):
            return "%Y"
        digits = str(int(median))
        if len(digits) in _PACKED and "1800" < digits[:4] < "2200":
            sample = numbers[:: len(numbers) // _PACKED_SAMPLE + 1]
            if _unpack(sample, _PACKED[len(digits)]).notna().mean() > _MIN_PACKED_SHARE:
                return _PACKED[len(digits)]
        if (
            len(digits) in (7, 8)
            and ((numbers % 10**4 - 1900) // 200 == 0).all()
            and any(date_candidates(digits.zfill(8)))
        ):
            return AS_TEXT
    if (
        _MIN_EPOCH_SECONDS <= median < _MAX_EPOCH_NANOSECONDS
        and median / _epoch_ticks(median) < _MAX_EPOCH_SECONDS
    ):
        return "epoch"
    return "excel" if _MIN_EXCEL_DAYS <= median <= _MAX_EXCEL_DAYS else None


def read_numeric_times(table: Table, position: int, form: str, options: ReadOptions) -> pd.Index:
    """Parse a column in a `form` that `numeric_format` returns, or as "steps"."""
    numbers = numbers_in(table, position)
    if not np.isfinite(numbers).all():
        raise table.bad_cell(np.isfinite(numbers).argmin(), position, "is not a time. Correct it.")
    name = quote(table.names[position])
    if form == "steps":
        return _steps(table, position, numbers)
    if form == AS_TEXT:
        digits = pc.replace_substring_regex(table.text(position), r"^\d{7}$", r"0\0")
        return read_timestamps(
            Table([table.names[position]], [digits], table.locations), 0, options
        )
    if form == "epoch":
        seconds = numbers / _epoch_ticks(float(np.median(numbers)))
        _check_range(table, position, np.abs(seconds) < _EPOCH_LIMIT)
        milliseconds = np.round(seconds * 1000).astype("datetime64[ms]")
        return from_utc(pd.DatetimeIndex(milliseconds, tz="UTC").as_unit("us"), options.timezone)
    if form == "excel":
        log.info(f"Column {name} was read as Excel dates; time_format=steps keeps the numbers.")
        _check_range(table, position, (numbers >= 0) & (numbers < _EXCEL_LIMIT))
        seconds = np.round(numbers * 86_400)
        # Five decimals of a day are exact to half a second only.
        near_minutes = (np.abs((seconds + 30) % 60 - 30) <= _MINUTE_TOLERANCE_SECONDS).all()
        if near_minutes and len(np.unique(seconds // 60)) > len(np.unique(seconds)) / 2:
            seconds = np.round(seconds / 60) * 60
        return pd.DatetimeIndex(_EXCEL_ZERO + seconds.astype("timedelta64[s]"))
    times = _unpack(numbers, form)
    _check_range(table, position, times.notna())
    return times


def _check_range(table: Table, position: int, good: np.ndarray) -> None:
    if not good.all():
        raise table.bad_cell(good.argmin(), position, "is not a time like the others. Correct it.")


def _epoch_ticks(typical: float) -> int:
    """Return the counts per second: 1 for seconds, up to 10**9 for nanoseconds."""
    return next(
        (ticks for ticks in (1, 10**3, 10**6) if abs(typical) < _EPOCH_LIMIT * ticks), 10**9
    )


def _unpack(numbers: np.ndarray, pattern: str) -> pd.DatetimeIndex:
    """Parse numbers such as 2024013113 by arithmetic on their digits; NaT for an invalid one."""
    fields = pattern.count("%")
    # Pad to YYYYmmddHHMMSS, with 01 for a missing month or day.
    digits = numbers.astype(np.int64) * 100 ** (6 - fields) + {1: 101, 2: 1}.get(fields, 0) * 10**6
    day, clock = np.divmod(digits, 10**6)
    hour, minute, second = clock // 10**4, clock // 100 % 100, clock % 100
    valid = (clock <= 240_000) & (minute < 60) & (second < 60) & (day >= 10**7) & (day < 10**8)
    days = pd.to_datetime(np.where(valid, day, 0).astype(str), format="%Y%m%d", errors="coerce")
    return days.as_unit("us") + (hour * 3600 + minute * 60 + second).astype("timedelta64[s]")


def _steps(table: Table, position: int, numbers: np.ndarray) -> pd.Index:
    """Return integers as they are, and count fractions in steps: 0.1, 0.2, 0.3 as 0, 1, 2."""
    if is_whole(numbers):
        return pd.Index(numbers.astype(np.int64))
    distances = np.diff(np.unique(numbers))
    step = np.median(distances) if len(distances) else 1.0
    counts = np.concatenate([[0], np.cumsum(distances / step)])
    if (
        np.abs(distances / step - np.round(distances / step)).max(initial=0) > _STEP_TOLERANCE
        or counts[-1] > _MAX_STEPS
    ):
        raise TsganError(
            f"{table.label(position)} does not advance in equal steps. "
            "Set time_column=false to take the rows as they come."
        )
    log.info(f"Column {quote(table.names[position])} advances by {step:g}; rows count those steps.")
    whole = np.concatenate([[0], np.cumsum(np.round(distances / step))]).astype(np.int64)
    return pd.Index(whole[np.unique(numbers, return_inverse=True)[1]])
