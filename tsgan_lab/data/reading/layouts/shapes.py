"""Tables that are not one row for each time: long ones, and those with times across the page."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Table, distinct, mask

_SURE_IDS = {"unique id", "item id", "series id", "series", "id"}
_NUMERIC_IDS = re.compile(
    r"\b(?:id|code|station|stations|stn|meter|site|sensor|zone|node|store|item|series|path)\b"
)
_MOST_CANDIDATES = 40


def near_clock_change(times: pd.Index) -> np.ndarray:
    """A mask of local times in the small hours of Sundays on which clocks may go back."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or times.is_normalized:
        return np.zeros(len(times), bool)
    return (
        (times.day_of_week == 6)
        & np.isin(times.hour, (1, 2, 3, 4))
        & np.isin(times.month, (4, 10, 11))
    )


def find_ids(
    table: Table, kinds: list[Kind], times: pd.Index | None, free: list[int], options: ReadOptions
) -> list[int]:
    """The columns that say which series a row belongs to; none for a wide table."""
    if options.id_column is not None:
        return [
            names.require(n, table.names, table.origins.source) for n in listed(options.id_column)
        ]
    if table.is_own_output and 0 in free:
        return [0]
    if times is None:
        return []
    candidates = {}
    for position in free[:_MOST_CANDIDATES]:
        name = names.words(table.names[position])
        if kinds[position] is Kind.TEXT or (
            kinds[position] is Kind.NUMBER
            and (
                _NUMERIC_IDS.search(name)
                or (position == free[0] and len(free) > 1 and not times.is_unique)
            )
        ):
            labels, codes = distinct(table.text(position))
            if 1 < len(labels) <= len(table) / 2 and not (
                kinds[position] is Kind.NUMBER and any("." in label for label in labels)
            ):
                candidates[position] = codes
    if not candidates:
        return []
    usable = ~near_clock_change(times)
    key = pd.factorize(times)[0][usable]
    repeats = left = len(key) - len(np.unique(key))
    if repeats <= 0.1 * len(key):
        return [n for n in candidates if names.words(table.names[n]) in _SURE_IDS][:1]
    chosen: list[int] = []
    while left:
        keys = {
            n: pd.factorize(key * (int(codes.max()) + 1) + codes[usable])[0]
            for n, codes in candidates.items()
        }
        best = max(keys, key=lambda n: (keys[n].max(), -candidates[n].max()))
        if len(key) - keys[best].max() - 1 == left:
            break
        key, left = keys[best], len(key) - keys[best].max() - 1
        chosen.append(best)
    return sorted(chosen) if left <= 0.1 * repeats else []


def with_times_down(table: Table) -> Table:
    """Turn a day in each row, or a series in each row, into a long table."""
    is_typed = not table.separator and not pa.types.is_string(table.columns[-1].type)
    if table.is_own_output or len(table.names) < 4 or is_typed:
        return table
    clocks = _headings(table, r"\d{1,2}:\d\d.*")
    numbered = _headings(table, r"(?:h|he|hr|hour|stunde|ora|hora) ?_?(\d\d?)[ab]?")
    dates = {
        n: name
        for n, name in _headings(table, r".{0,12}\d\d.{0,20}(?<=.{4})").items()
        if kind_of(name) is Kind.DATE or re.fullmatch(r"(19|20)\d\d", name)
    }
    has_dates = any(table.kind(n) is Kind.DATE for n in range(min(6, len(table.names))))
    if has_dates and max(len(clocks), len(numbered)) >= 23:
        across, title = max(clocks, numbered, key=len), "hour"
    elif not has_dates and len(dates) >= max(3, len(table.names) / 2):
        across, title = dates, "date"
    else:
        return table
    log.info(f"The columns {quote_some(across.values(), 2)} were read as times.")
    limits.check_shape(len(table) * len(across), 1, table.origins.source)
    kept = [
        n for n in range(len(table.names)) if n not in across and table.kind(n) is not Kind.NUMBER
    ]
    rows, columns = np.divmod(np.arange(len(table) * len(across)), len(across))
    sides = replace(table, columns=[table.columns[n] for n in kept]).take(rows)
    values = pa.concat_arrays([table.text(n) for n in across]).take(columns * len(table) + rows)
    *early, last = across.values()
    # Intervals named by their end close the day with 0:00.
    headings = pa.array([*early, re.sub(r"^0?0:00(:00)?$", "24:00", last)]).take(columns)
    labels = names.make_distinct([title, "value", *(table.names[n] for n in kept)])
    long = replace(sides, names=labels, columns=[headings, values, *sides.columns])
    # The 25th hour has a column all year, but a value on one day only.
    return long.take(mask(pc.not_equal(values, ""))) if across is numbered else long


def _headings(table: Table, pattern: str) -> dict[int, str]:
    matches = (
        (n, re.fullmatch(pattern, name, re.IGNORECASE)) for n, name in enumerate(table.names)
    )
    return {n: match[match.lastindex or 0] for n, match in matches if match}
