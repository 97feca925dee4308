"""Times written as numbers: 20240131, epoch counts, Excel's days, years, plain steps."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading.names import words
from tsgan_lab.data.reading.notes import log, quote
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.cjk import westernised_column
from tsgan_lab.data.reading.times.dates import readings
from tsgan_lab.data.reading.times.stamps import read_stamps
from tsgan_lab.data.reading.times.zones import from_utc
from tsgan_lab.errors import TsganError

NUMERIC_FORMATS = ("epoch", "excel", "steps")
AS_TEXT = "as text"
"""The form of 31012024 and 01.2024, which are read like any other date."""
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
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EXCEL_ZERO = np.datetime64("1899-12-30", "us")


def numbers_in(table: Table, position: int) -> np.ndarray:
    """A column as plain numbers, with NaN for any other cell."""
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
    return bool((np.abs(numbers) < 2**62).all() and (numbers == np.round(numbers)).all())


def numeric_format(numbers: np.ndarray, name: str) -> str | None:
    """How most of a column would be times: a strftime pattern, "epoch", "excel" or None."""
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return None
    middle = float(np.median(numbers))
    if is_whole(numbers):
        if numbers.min() >= 1500 and numbers.max() <= 2200 and words(name) in _YEAR_NAMES:
            return "%Y"
        digits = str(int(middle))
        if len(digits) in _PACKED and "1800" < digits[:4] < "2200":
            sample = numbers[:: len(numbers) // 500 + 1]
            if _unpack(sample, _PACKED[len(digits)]).notna().mean() > 0.9:
                return _PACKED[len(digits)]
        if (
            len(digits) in (7, 8)
            and ((numbers % 10**4 - 1900) // 200 == 0).all()
            and any(readings(digits.zfill(8)))
        ):
            return AS_TEXT
    if 10**8 <= middle < 4.2 * 10**18 and middle / _epoch_ticks(middle) < 4.2 * 10**9:
        return "epoch"
    return "excel" if 18_264 <= middle <= 73_050 else None  # 1950 to 2100


def read_numeric_times(table: Table, position: int, form: str, options: ReadOptions) -> pd.Index:
    numbers = numbers_in(table, position)
    if not np.isfinite(numbers).all():
        raise table.bad_cell(np.isfinite(numbers).argmin(), position, "is not a time. Correct it.")
    name = quote(table.names[position])
    if form == "steps":
        return _steps(table, position, numbers)
    if form == AS_TEXT:
        digits = pc.replace_substring_regex(table.text(position), r"^\d{7}$", r"0\0")
        return read_stamps(Table([table.names[position]], [digits], table.origins), 0, options)
    if form == "epoch":
        seconds = numbers / _epoch_ticks(float(np.median(numbers)))
        _check_range(table, position, np.abs(seconds) < 10**11)
        milliseconds = np.round(seconds * 1000).astype("datetime64[ms]")
        return from_utc(pd.DatetimeIndex(milliseconds, tz="UTC").as_unit("us"), options.timezone)
    if form == "excel":
        log.info(f"Column {name} was read as Excel dates; time_format=steps keeps the numbers.")
        _check_range(table, position, (numbers >= 0) & (numbers < 10**6))
        seconds = np.round(numbers * 86_400)
        # Five decimals of a day are good to half a second only, so near minutes are minutes.
        if (np.abs((seconds + 30) % 60 - 30) <= 5).all() and len(np.unique(seconds // 60)) > len(
            np.unique(seconds)
        ) / 2:
            seconds = np.round(seconds / 60) * 60
        return pd.DatetimeIndex(_EXCEL_ZERO + seconds.astype("timedelta64[s]"))
    times = _unpack(numbers, form)
    _check_range(table, position, times.notna())
    return times


def _check_range(table: Table, position: int, good: np.ndarray) -> None:
    if not good.all():
        raise table.bad_cell(good.argmin(), position, "is not a time like the others. Correct it.")


def _epoch_ticks(typical: float) -> int:
    """Counts in a second: seconds, milli-, micro- and nanoseconds lie far apart."""
    return next((ticks for ticks in (1, 10**3, 10**6) if abs(typical) < 10**11 * ticks), 10**9)


def _unpack(numbers: np.ndarray, pattern: str) -> pd.DatetimeIndex:
    fields = pattern.count("%")
    digits = numbers.astype(np.int64) * 100 ** (6 - fields) + {1: 101, 2: 1}.get(fields, 0) * 10**6
    day, clock = np.divmod(digits, 10**6)
    hour, minute, second = clock // 10**4, clock // 100 % 100, clock % 100
    valid = (clock <= 240_000) & (minute < 60) & (second < 60) & (day >= 10**7) & (day < 10**8)
    days = pd.to_datetime(np.where(valid, day, 0).astype(str), format="%Y%m%d", errors="coerce")
    return days.as_unit("us") + (hour * 3600 + minute * 60 + second).astype("timedelta64[s]")


def _steps(table: Table, position: int, numbers: np.ndarray) -> pd.Index:
    if is_whole(numbers):
        return pd.Index(numbers.astype(np.int64))
    gaps = np.diff(np.unique(numbers))
    step = np.median(gaps) if len(gaps) else 1.0
    counts = np.concatenate([[0], np.cumsum(gaps / step)])
    if np.abs(gaps / step - np.round(gaps / step)).max(initial=0) > 0.2 or counts[-1] > 2**50:
        raise TsganError(
            f"{table.label(position)} does not advance in equal steps. "
            "Set time_column=false to take the rows as they come."
        )
    log.info(f"Column {quote(table.names[position])} advances by {step:g}; rows count those steps.")
    whole = np.concatenate([[0], np.cumsum(np.round(gaps / step))]).astype(np.int64)
    return pd.Index(whole[np.unique(numbers, return_inverse=True)[1]])
