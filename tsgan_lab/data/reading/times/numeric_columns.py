"""Tell a numeric column that holds times from one that holds measurements."""

import numpy as np
import pyarrow.compute as pc

from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.names import as_words, suggests_end, suggests_time
from tsgan_lab.data.reading.table import Table
from tsgan_lab.data.reading.times.numeric import AS_TEXT, is_whole, numbers_in, numeric_format

DATE_NAMES = {"date", "datum", "datetime", "date time", "timestamp", "time period"}
_STEP_NAMES = {"time", "t", "step", "time step", "timestep", "timestamp", "index", "ds", "time idx"}
# "01.2024" or "2024.01".
_DOTTED_MONTH = r"^(?:(?:0[1-9]|1[0-2])\.(?:19|20)\d\d|(?:19|20)\d\d\.(?:0[1-9]|1[0-2]))$"

# Without a header, a first column that rises by 1 more often than this is a row counter.
_MIN_UNNAMED_STEPS = 8
# Times move one way over this many times as often as the other.
_ONE_WAY_RATIO = 4
# Evenly spaced: steps lie within this share of the median, in over this share of cases.
_STEP_TOLERANCE = 0.15
_MIN_EVEN_SHARE = 0.6


def find_numeric_dates(
    table: Table, kinds: list[Kind], chosen: list[int], time_format: str | None
) -> tuple[int, str] | None:
    """Return the position and format of the first column whose numbers are dates, or None.

    The less its name says, the more regular its numbers must be.
    """
    if len(kinds) == 1 or (table.is_own_output and time_format is None):
        return None
    for position in sorted(chosen or range(len(kinds)), key=lambda n: suggests_end(table.names[n])):
        name = table.names[position]
        is_sure = bool(chosen) or as_words(name) in DATE_NAMES | {"time", "ds"}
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
        if _is_evenly_spaced(numbers) and not (form == "excel" and is_whole(numbers)):
            return position, form
    return None


def find_step_counts(table: Table, kinds: list[Kind]) -> int | None:
    """Find a column of step numbers: one named so, or the row labels that pandas and R write."""
    if len(kinds) == 1:
        return None
    for position, name in enumerate(table.names):
        is_counter = kinds[position] is Kind.NUMBER and as_words(name) in _STEP_NAMES
        if is_counter and _is_evenly_spaced(numbers_in(table, position)):
            return position
    first = numbers_in(table, 0) if kinds[0] is Kind.NUMBER else np.zeros(2)
    steps = np.diff(first)
    if has_row_labels(table):
        return 0 if (steps > 0).all() else None
    counts_rows = len(steps) > _MIN_UNNAMED_STEPS and first[0] in (0, 1) and (steps == 1).all()
    return 0 if counts_rows and not table.has_header else None


def may_keep_time(name: str) -> bool:
    return suggests_time(name) or as_words(name) in _STEP_NAMES


def has_row_labels(table: Table) -> bool:
    """True if the first column is a nameless numeric index, as pandas and R write it."""
    if table.names[0] != "Unnamed: 0":
        return False
    numbers = numbers_in(table, 0)
    return is_whole(numbers) or _is_evenly_spaced(numbers)


def _runs_one_way(numbers: np.ndarray) -> bool:
    """True if the numbers mostly rise, or mostly fall. In a long table, time restarts at times."""
    steps = np.diff(numbers)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) > _ONE_WAY_RATIO * min(rises, falls))


def _is_evenly_spaced(numbers: np.ndarray) -> bool:
    """True if the numbers run one way, mostly in equal steps, and mostly occur equally often."""
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    if len(values) < 3 or not _runs_one_way(numbers):
        return False
    steps = np.diff(values)
    alike = np.isclose(steps, np.median(steps), rtol=_STEP_TOLERANCE, atol=0)
    return bool(
        alike.mean() > _MIN_EVEN_SHARE and (counts == np.median(counts)).mean() > _MIN_EVEN_SHARE
    )
