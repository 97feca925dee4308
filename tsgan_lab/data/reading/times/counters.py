"""Tell a column of numbers that keeps time from one that holds measurements."""

import numpy as np
import pyarrow.compute as pc

from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.names import suggests_end, suggests_time, words
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.numeric import AS_TEXT, is_whole, numbers_in, numeric_format

DATE_NAMES = {"date", "datum", "datetime", "date time", "timestamp", "time period"}
_STEP_NAMES = {"time", "t", "step", "time step", "timestep", "timestamp", "index", "ds", "time idx"}
_DOTTED_MONTH = r"^(?:(?:0[1-9]|1[0-2])\.(?:19|20)\d\d|(?:19|20)\d\d\.(?:0[1-9]|1[0-2]))$"


def find_numeric_dates(
    table: Table, kinds: list[Kind], chosen: list[int], time_format: str | None
) -> tuple[int, str] | None:
    """The first column whose numbers are dates, and their form."""
    if len(kinds) == 1 or (table.is_own_output and time_format is None):
        return None
    for position in sorted(chosen or range(len(kinds)), key=lambda n: suggests_end(table.names[n])):
        name = table.names[position]
        is_sure = bool(chosen) or words(name) in DATE_NAMES | {"time", "ds"}
        is_named = is_sure or suggests_time(name) or name == "t"
        if kinds[position] is not Kind.NUMBER or not (is_named or position == 0):
            continue
        if time_format:
            return position, time_format
        if (
            is_named
            and pc.all(pc.match_substring_regex(table.text(position), _DOTTED_MONTH)).as_py()
        ):
            return position, AS_TEXT
        numbers = numbers_in(table, position)
        form = numeric_format(numbers, name)
        if form is None:
            continue
        if is_sure or (is_named and _runs_one_way(numbers)):
            return position, form
        # Without a name, whole numbers near 45,000 are more likely a count than Excel's days.
        if _is_even(numbers) and not (form == "excel" and is_whole(numbers)):
            return position, form
    return None


def find_step_counts(table: Table, kinds: list[Kind]) -> int | None:
    """A column that merely counts: named so, or the row labels that pandas and R write."""
    if len(kinds) == 1:
        return None
    for position, name in enumerate(table.names):
        is_counter = kinds[position] is Kind.NUMBER and words(name) in _STEP_NAMES
        if is_counter and _is_even(numbers_in(table, position)):
            return position
    first = numbers_in(table, 0) if kinds[0] is Kind.NUMBER else np.zeros(2)
    steps = np.diff(first)
    if has_row_labels(table):
        return 0 if (steps > 0).all() else None
    counts_rows = len(steps) > 8 and first[0] in (0, 1) and (steps == 1).all()
    return 0 if counts_rows and not table.has_header else None


def may_keep_time(name: str) -> bool:
    return suggests_time(name) or words(name) in _STEP_NAMES


def has_row_labels(table: Table) -> bool:
    if table.names[0] != "Unnamed: 0":
        return False
    numbers = numbers_in(table, 0)
    return is_whole(numbers) or _is_even(numbers)


def _runs_one_way(numbers: np.ndarray) -> bool:
    """In a long table, time stands still or starts again now and then."""
    steps = np.diff(numbers)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) > 4 * min(rises, falls))


def _is_even(numbers: np.ndarray) -> bool:
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    if len(values) < 3 or not _runs_one_way(numbers):
        return False
    steps = np.diff(values)
    alike = np.isclose(steps, np.median(steps), rtol=0.15, atol=0)
    return bool(alike.mean() > 0.6 and (counts == np.median(counts)).mean() > 0.6)
