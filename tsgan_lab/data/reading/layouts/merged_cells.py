"""A date, a year or an id that stands only on the first of its rows, as merged cells leave it."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.layouts.ids import telling_columns
from tsgan_lab.data.reading.layouts.time_columns import LEADING, time_parts
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table, blank_cells, distinct

_COARSE_TO_FINE = ("year", "month", "day", "date", "hour")


def stated_once(table: Table, options: ReadOptions) -> Table | None:
    if options.time_column is False or not any(c.null_count for c in table.columns[:LEADING]):
        return None
    parts = time_parts(table)
    times = [parts[part] for part in _COARSE_TO_FINE if part in parts]
    if not times:
        return None
    finest = times[-1]
    sparse = [n for n in range(finest) if _is_mostly_blank(table.columns[n])]
    # A row that holds a date alone heads the rows of its day.
    heads = np.zeros(len(table), bool)
    if len(times) > 1 and 2 * len(table.columns[times[0]].unique()) < len(table):
        rest = [column for n, column in enumerate(table.columns) if n not in times[:-1]]
        heads = replace(table, columns=rest).empty_rows() & ~table.empty_rows()
    filled = _filled(table, [n for n in sparse if n in times])
    labels = [n for n in sparse if n not in times and table.kind(n) is Kind.TEXT]
    if labels and not _are_ids(_filled(filled, labels).take(~heads), labels, times):
        labels = []
    if once := [table.names[n] for n in sparse if n in times + labels]:
        log.info(f"Each cell of {quote_some(once)} was taken to hold until the next.")
    elif not heads.any():
        return None
    return _filled(filled, labels).take(~heads & ~table.empty_rows())


def _is_mostly_blank(column: pa.Array) -> bool:
    return 5 * column.null_count >= 2 * len(column) and column[0].is_valid


def _filled(table: Table, positions: list[int]) -> Table:
    columns = list(table.columns)
    for position in positions:
        stated = np.where(blank_cells(columns[position]), 0, np.arange(len(table)))
        columns[position] = columns[position].take(np.maximum.accumulate(stated))
    return replace(table, columns=columns)


def _are_ids(table: Table, labels: list[int], times: list[int]) -> bool:
    """Remarks are sparse too, but do not tell rows of the same time apart."""
    codes = {n: distinct(table.columns[n])[1] for n in times + labels}
    chosen, repeats = telling_columns(np.zeros(len(table), np.int64), codes)
    return not repeats and bool(set(chosen) & set(labels))
