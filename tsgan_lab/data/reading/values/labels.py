"""Find the columns of numbers that only label their rows: ids, row counters and second times.

    Time,Record,Meter Id,Epoch,kWh
    2024-03-04 00:00,501,40000001,1709510400,0.533

A name alone drops no column, since "No" may be Norway and "Day" a tariff. The values must fit too.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.layouts.leading_columns import LEADING_COLUMNS
from tsgan_lab.data.reading.notes import log, quote
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.numeric import is_whole
from tsgan_lab.data.reading.times.second_times import TimeSample

# In a table with more columns of numbers than this, only those at either end are examined.
_MAX_COLUMNS = 100
# Without a telling name, a column needs this many rows to show that it is no measurement.
_MIN_UNNAMED_ROWS = 20
# A counter moves by 1 in this share of its steps. In the rest it restarts, or skips deleted rows.
_MIN_COUNTING_SHARE = 0.9
# An id changes in at most this share of a series' rows, as when a meter is replaced.
_MAX_CHANGING_SHARE = 0.02
# A constant from here on that is no round number is an id, whatever its name.
_LEAST_SERIAL_NUMBER = 10**6
# A cell that is marked as text, or padded with zeros: ="123", '123, 00123.
_CODE = re.compile(r"""="\d+"|'\d+|0\d{2,}""")


def find_labels(
    table: Table,
    values: pd.DataFrame,
    times: pd.Index | None,
    series: pd.Categorical | None,
    keep: Collection[str],
) -> dict[str, str]:
    """Map each column of `values` that labels the rows to what it is, such as "a row counter".

    The columns in `keep` are series in any case, and so is a table's only column.
    """
    columns = list(values.columns)
    if len(columns) < 2 or len(values) < 3:
        return {}
    if len(columns) > _MAX_COLUMNS:
        columns = columns[:LEADING_COLUMNS] + columns[-LEADING_COLUMNS:]
    sample = TimeSample(times) if isinstance(times, pd.DatetimeIndex) else None
    by_series = None if series is None else np.argsort(series.codes, kind="stable")
    has_next = True if series is None else np.diff(series.codes[by_series]) == 0
    # Beside nothing but straight lines, a column that counts up is one more made-up series.
    trusts_values = len(values) >= _MIN_UNNAMED_ROWS and any(
        _is_uneven(values[name].to_numpy()) for name in columns
    )
    labels = {}
    for name in (name for name in columns if name not in keep):
        numbers = values[name].to_numpy()
        if is_whole(numbers[:_MIN_UNNAMED_ROWS][~np.isnan(numbers[:_MIN_UNNAMED_ROWS])]):
            own_steps = (
                np.diff(numbers) if series is None else np.diff(numbers[by_series])[has_next]
            )
            if _is_id(table, name, numbers, own_steps):
                labels[name] = "an id"
                if series is None and 0 < np.count_nonzero(own_steps) < len(numbers) / 2:
                    log.warning(
                        f"The id in {quote(name)} changes, but all rows were read as one series. "
                        f"If each id is a series, set id_column={quote(name)}."
                    )
            elif _is_counter(name, numbers, own_steps, trusts_values):
                labels[name] = "a row counter"
        if sample and name not in labels and sample.is_repeated_by(name, numbers, trusts_values):
            labels[name] = "the time again"
    rest = (name for name in values if name not in labels)
    return labels if any(values[name].notna().any() for name in rest) else {}


def _is_uneven(numbers: np.ndarray) -> bool:
    """True if the numbers move in steps of several sizes, as measurements do."""
    steps = np.diff(numbers[~np.isnan(numbers)])
    return len(steps) > 0 and np.isclose(steps, np.median(steps)).mean() < _MIN_COUNTING_SHARE


def _is_counter(name: str, numbers: np.ndarray, own_steps: np.ndarray, trusts_values: bool) -> bool:
    """Under any name, it counts the table's rows. A member's age counts that member's rows too."""
    steps = np.diff(numbers)
    if names.suggests_counter(name):
        return _counts(steps) or _counts(own_steps)
    is_long = len(own_steps) < len(steps)
    return trusts_values and _counts(steps) and (not is_long or pd.Index(numbers).is_unique)


def _counts(steps: np.ndarray) -> bool:
    """True if nearly all steps are +1, or nearly all -1, as when the newest row comes first."""
    return len(steps) > 0 and max((steps == 1).mean(), (steps == -1).mean()) >= _MIN_COUNTING_SHARE


def _is_id(table: Table, name: str, numbers: np.ndarray, steps: np.ndarray) -> bool:
    """`steps` are the changes from row to row within each series."""
    numbers, steps = numbers[~np.isnan(numbers)], steps[~np.isnan(steps)]
    if not len(steps) or (numbers % 1).any() or numbers.min() < 0:
        return False
    if names.says_id(name) and not names.is_country(name, table.names):
        return True
    if np.count_nonzero(steps) > _MAX_CHANGING_SHARE * len(steps) or not numbers.all():
        return False
    position = table.names.index(name)
    if names.may_say_id(name) or _CODE.fullmatch(table.text(position, 1)[0].as_py()):
        return True
    is_serial = numbers.min() >= _LEAST_SERIAL_NUMBER and (numbers % 1000).any()
    # A logger that writes no header begins each row with its own number.
    is_first = position == 0 and not table.has_header
    return not steps.any() and bool(is_serial or is_first or numbers.min() > 2**53)
