"""Tables that are not one row for each time: long ones, and those with times across the page."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.table import Table, mask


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
