"""Remove the rows among the data that are not data: repeated headers, subtitles and totals.

    Hour,Load
    1,410
    Total,9800       a total
    2024-02-01,      a subtitle, which dates the rows below it
    Hour,Load        a repeated header
    1,395

A header with other names starts a second table.
"""

import re
from dataclasses import replace
from enum import Enum
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import GAP_WORDS, Kind, kind_of
from tsgan_lab.data.reading.layouts.body import no_data_error
from tsgan_lab.data.reading.layouts.leading_columns import LEADING_COLUMNS, YEAR, time_parts
from tsgan_lab.data.reading.layouts.titles import add_title_column
from tsgan_lab.data.reading.notes import counted, log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Table, factorize, to_mask
from tsgan_lab.errors import TsganError

_TOTAL = (
    r"(?i)(?:^|[ (])(?:(?:sub-?|grand )?tot(?:als?|ale|aal)|sum|summe|suma|somme|(?:ins)?gesamt"
    r"|zwischensumme|average|avg|mean|mittel(?:wert)?|durchschnitt|moyenne|media|promedio"
    r"|min(?:imum)?|max(?:imum)?|peak|annual|year)(?:$|[ :.)])"
    r"|[合小総总累月日年][計计]|^計$|平均|最[大小]|합계|평균"
)
# With more suspect cells in a column than this, one regex replaces `kind_of` on each.
_MAX_SUSPECT_CELLS = 5000
# Cells of a suspect row that are classified.
_SAMPLE_COLUMNS = 120

# A row without text repeats the header only if this many cells match; fewer may be chance.
_MIN_NUMBERED_HEADER = 6


class _NonData(Enum):
    """The kinds of row that are not data, as the log calls them."""

    HEADER = "repeated header"
    SUBTITLE = "subtitle"
    TOTAL = "total"
    NAMES = "row of other names"


def drop_non_data_rows(table: Table, options: ReadOptions) -> Table | None:
    """Drop the rows that are not data, and add what titles and subtitles say as a column."""
    non_data = _find_non_data(table, options)
    titles = [_title_lines(table)]
    if not non_data:
        return add_title_column(table, titles, np.zeros(len(table), np.int32), options)
    for row_kind in (_NonData.HEADER, _NonData.SUBTITLE, _NonData.TOTAL):
        if rows := [row for row, (found, _) in non_data.items() if found is row_kind]:
            where = table.locations.at(rows[0])
            log.info(f"Left out {counted(len(rows), row_kind.value)}, the first at {where}.")
    is_data = np.ones(len(table), bool)
    is_data[list(non_data)] = False
    if not is_data.any():
        raise no_data_error(table.locations.source, [])
    if headers := {row: cells for row, (kind, cells) in non_data.items() if kind is _NonData.NAMES}:
        return _stack_tables(table, headers, is_data, options)

    starts = np.zeros(len(table), np.int32)
    data_before, last = np.cumsum(is_data & ~table.empty_rows()), 0
    for row, (row_kind, cells) in non_data.items():
        if row_kind is _NonData.SUBTITLE and data_before[row] < data_before[-1]:
            if data_before[row] > last:
                starts[row], last = 1, data_before[row]
                titles.append([])
            titles[-1].append(" ".join(filter(None, cells)))
    table = table.take(is_data)
    return add_title_column(table, titles, np.cumsum(starts)[is_data], options) or table


def _title_lines(table: Table) -> list[str]:
    """The lines above the data, without the header."""
    header = set(table.names)
    rows = ([cell.strip() for cell in row if cell.strip()] for row in table.above)
    return [" ".join(row) for row in rows if 2 * sum(cell in header for cell in row) < len(row)]


def _find_non_data(table: Table, options: ReadOptions) -> dict[int, tuple[_NonData, list[str]]]:
    """Map the index of each row that is not data to its kind and its cells."""
    leading = range(min(len(table.names), LEADING_COLUMNS))
    # The first row is data, whereas a sample of short blocks may be mostly their headers.
    first = [kind_of(table.text(position, 1)[0].as_py()) for position in leading]
    order = (Kind.DATE, Kind.CLOCK, Kind.NUMBER)
    kinds = first if set(first) & set(order) else [table.kind(position) for position in leading]
    # The key column is the first of dates, or else of times of day, or else of numbers.
    key = next((kinds.index(kind) for kind in order if kind in kinds), 0)
    gaps = GAP_WORDS | {word.strip().lower() for word in listed(options.na_values)}
    times = sorted({key, *time_parts(table).values()})
    suspects = _suspect_rows(table, key, times, gaps)
    if not len(suspects):
        return {}
    top = replace(table, columns=table.columns[:_SAMPLE_COLUMNS]).take(suspects)
    rows = zip(*(top.text(n).to_pylist() for n in range(len(top.columns))), strict=True)
    above = {tuple(filter(None, map(str.strip, row[:_SAMPLE_COLUMNS]))) for row in table.above}
    non_data = {}
    for row, cells in zip(suspects.tolist(), map(list, rows), strict=True):
        found = [kind_of(cell, gaps) for cell in cells]
        if _is_header(table, cells, found):
            non_data[row] = _NonData.HEADER, cells
        elif _is_subtitle(table, cells, found, kinds[0], key):
            non_data[row] = _NonData.SUBTITLE, cells
        elif Kind.TEXT in found and tuple(filter(None, cells)) in above:
            non_data[row] = _NonData.HEADER, cells
        elif _is_other_header(cells, found, key, least=2 if kinds[key] is not Kind.NUMBER else 3):
            non_data[row] = _NonData.NAMES, cells
        elif any(re.search(_TOTAL, cells[n]) for n in times):
            non_data[row] = _NonData.TOTAL, cells
    return non_data


def _suspect_rows(table: Table, key: int, times: list[int], gaps: frozenset[str]) -> np.ndarray:
    """Find the rows that may not be data, with fast tests on whole columns.

    They have only a first cell, or text in the key column, or a word for a total in a time column.
    """
    found = [np.zeros(0, np.int64)]
    if len(table.names) > 1 and pa.types.is_string(table.columns[0].type):
        found.append(_lone_rows(table))
    for position in times:
        column = table.columns[position]
        if not pa.types.is_string(column.type):
            continue
        rows = np.flatnonzero(~_has_digits_at_both_ends(column))
        cells = column.take(rows)
        is_suspect = to_mask(pc.match_substring_regex(cells, _TOTAL))
        if position == key:
            if len(rows) > _MAX_SUSPECT_CELLS:
                is_suspect = is_suspect | to_mask(pc.match_substring_regex(cells, r"^\D*\pL\D*$"))
            else:
                texts, row_codes = factorize(cells)
                is_text = np.array([kind_of(text, gaps) is Kind.TEXT for text in texts], bool)
                is_suspect = is_suspect | is_text[row_codes]
            if (
                table.has_header
                and table.names[key][:1].isdigit()
                and len(table.names) > _MIN_NUMBERED_HEADER
            ):
                found.append(np.flatnonzero(to_mask(pc.equal(column, table.names[key]))))
        found.append(rows[is_suspect])
    return np.unique(np.concatenate(found))


def _lone_rows(table: Table) -> np.ndarray:
    """Find the rows with only a first cell, unless it is an id that has values in other rows."""
    is_lone = table.empty_rows(first_column=1)
    rows, first = np.flatnonzero(is_lone), table.columns[0]
    if not len(rows) or table.kind(0) is not Kind.TEXT:
        return rows
    if not table.separator and not pa.types.is_string(table.columns[-1].type):
        return rows[:0]
    return rows[~to_mask(pc.is_in(first.take(rows), first.filter(~is_lone).unique()))]


def _has_digits_at_both_ends(column: pa.Array) -> np.ndarray:
    """Mask the cells that are empty, or start and end like a number or a date.

    It reads two bytes per cell from Arrow's buffers, which is many times as fast as a regex.
    """
    _, offsets, text = column.buffers()
    if text is None or not text.size:
        return np.ones(len(column), bool)
    edges = np.frombuffer(offsets, np.int32)[column.offset : column.offset + len(column) + 1]
    codes = np.frombuffer(text, np.uint8)
    first, last = codes.take(edges[:-1], mode="clip"), codes.take(edges[1:] - 1, mode="clip")
    return ((first <= ord("9")) & (last - ord("0") < 10)) | (edges[:-1] == edges[1:])


def _is_header(table: Table, cells: list[str], kinds: list[Kind]) -> bool:
    """True if the row repeats the table's column names."""
    pairs = [(cell, name) for cell, name in zip(cells, table.names, strict=False) if cell]
    same = sum(
        names.normalised(cell) == names.normalised(re.sub(r" \(\d+\)$", "", name))
        for cell, name in pairs
    )
    is_enough = same >= (min(2, len(cells)) if Kind.TEXT in kinds else _MIN_NUMBERED_HEADER)
    return table.has_header and is_enough and same == len(pairs)


def _is_subtitle(table: Table, cells: list[str], kinds: list[Kind], usual: Kind, key: int) -> bool:
    """True for a row such as `North`, `2024-02-01` or `Station:,Kiel`.

    `usual` is the kind of the first column in the rows of data.
    """
    filled = [kind for cell, kind in zip(cells, kinds, strict=True) if cell]
    if len(cells) == 1 or not filled or Kind.GAP in filled:
        return False
    if len(filled) == 1 and cells[0]:
        if kinds[0] is Kind.NUMBER:
            return usual is Kind.TEXT and bool(YEAR.fullmatch(cells[0]))
        # A cell that begins with a digit may be a mistyped date.
        is_text = kinds[0] is Kind.TEXT and not cells[0][0].isdigit()
        return is_text or (kinds[0] is Kind.DATE and usual is not Kind.DATE)
    if kinds[key] not in (Kind.TEXT, Kind.DATE) or kinds[0] is not Kind.TEXT:
        return False
    if table.separator == " " or cells[0].endswith(":"):
        numbers = filled.count(Kind.NUMBER)
        return 2 * numbers <= len(filled) and 2 * numbers < len(cells)
    return Kind.DATE in filled and Kind.NUMBER not in filled and kinds[key] is Kind.TEXT


def _is_other_header(cells: list[str], kinds: list[Kind], key: int, least: int) -> bool:
    """True if the row could head another table: at least `least` cells, all different texts."""
    filled = [cell for cell in cells if cell]
    is_text = set(kinds) <= {Kind.TEXT, Kind.GAP} and kinds[key] is Kind.TEXT
    return is_text and len(set(filled)) == len(filled) >= least


def _stack_tables(
    table: Table, headers: dict[int, list[str]], is_data: np.ndarray, options: ReadOptions
) -> Table:
    """Split the file at `headers`, and stack its tables by column name.

    If their names differ, the `columns` option must choose among them.
    """
    kinds = [table.kind(position) for position in range(min(len(table.names), LEADING_COLUMNS))]
    time = next((kinds.index(kind) for kind in (Kind.DATE, Kind.CLOCK) if kind in kinds), None)
    edges = [-1, *headers, len(table)]
    parts: list[Table] = []
    for start, stop in pairwise(edges):
        part = table.take(np.flatnonzero(is_data[start + 1 : stop]) + start + 1)
        labels = headers.get(start, table.names)
        named = [n for n, label in enumerate(labels) if label]
        if len(part) and (time is None or part.kind(time) is kinds[time]):
            labels = names.make_distinct([labels[n] for n in named])
            parts.append(replace(part, names=labels, columns=[part.columns[n] for n in named]))
        elif len(part):
            log.info(f"Left out a table without times at {part.locations.at(0)}.")
    wanted = listed(options.columns)
    parts = [part for part in parts if None not in names.find_all(wanted, part.names)] or parts
    if not parts:
        raise no_data_error(table.locations.source, [])
    shared = [n for n in parts[0].names if all(names.find(n, p.names) is not None for p in parts)]
    other = next((part for part in parts if len(part.names) > len(shared)), None)
    if other is not None and (not wanted or None in names.find_all(wanted, shared)):
        second = next(part for part in parts if set(part.names) != set(parts[0].names))
        raise TsganError(
            f"{second.locations.at(0)} begins another table, with the columns "
            f"{quote_some(second.names)}; the first has {quote_some(parts[0].names)}. "
            "Set columns to names of one of them."
        )
    return Table.join(
        [
            replace(
                p, names=shared, columns=[p.columns[names.require(n, p.names, "")] for n in shared]
            )
            for p in parts
        ]
    )
