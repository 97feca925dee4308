"""Fill down a date, year or id that stands only on the first of its rows, as merged cells do.

Date,Hour,Load
2024-01-31,1,410
,2,395
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.ids import separating_columns
from tsgan_lab.data.reading.layouts.leading_columns import LEADING_COLUMNS, time_parts
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table, blank_cells, factorize

_COARSE_TO_FINE = ("year", "month", "day", "date", "hour")


# A column with this percentage of empty cells counts as merged.
_MIN_BLANK_PERCENT = 40


def fill_merged_cells(table: Table, options: ReadOptions) -> Table | None:
    """Fill down the mostly blank time and id columns that precede the finest time column."""
    if options.time_column is False or not any(
        c.null_count for c in table.columns[:LEADING_COLUMNS]
    ):
        return None
    parts = time_parts(table)
    times = [parts[part] for part in _COARSE_TO_FINE if part in parts]
    if not times:
        return None
    finest = times[-1]
    sparse = [n for n in range(finest) if _is_mostly_blank(table.columns[n])]
    # A row that holds only a date is a heading for the rows below it, and is dropped.
    is_heading = np.zeros(len(table), bool)
    if len(times) > 1 and 2 * len(table.columns[times[0]].unique()) < len(table):
        rest = [column for n, column in enumerate(table.columns) if n not in times[:-1]]
        is_heading = replace(table, columns=rest).empty_rows() & ~table.empty_rows()
    filled = _filled_down(table, [n for n in sparse if n in times])
    labels = [n for n in sparse if n not in times and table.kind(n) is Kind.TEXT]
    if labels and not _are_ids(_filled_down(filled, labels).take(~is_heading), labels, times):
        labels = []
    if merged := [table.names[n] for n in sparse if n in times + labels]:
        log.info(f"Each cell of {quote_some(merged)} was taken to hold until the next.")
    elif not is_heading.any():
        return None
    return _filled_down(filled, labels).take(~is_heading & ~table.empty_rows())


def _is_mostly_blank(column: pa.Array) -> bool:
    return 100 * column.null_count >= _MIN_BLANK_PERCENT * len(column) and column[0].is_valid


def _filled_down(table: Table, positions: list[int]) -> Table:
    columns = list(table.columns)
    for position in positions:
        stated = np.where(blank_cells(columns[position]), 0, np.arange(len(table)))
        columns[position] = columns[position].take(np.maximum.accumulate(stated))
    return replace(table, columns=columns)


def _are_ids(table: Table, labels: list[int], times: list[int]) -> bool:
    """True if the `labels` columns separate rows of the same time, which sparse remarks do not."""
    codes = {n: factorize(table.columns[n])[1] for n in times + labels}
    chosen, repeats = separating_columns(np.zeros(len(table), np.int64), codes)
    return not repeats and bool(set(chosen) & set(labels))
