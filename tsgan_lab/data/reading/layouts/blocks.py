"""Rows among the data that are none: repeated headers, subtitles, totals, another table's names."""

import re
from dataclasses import replace
from enum import Enum
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import GAP_WORDS, Kind, kind_of
from tsgan_lab.data.reading.layouts.body import no_rows
from tsgan_lab.data.reading.layouts.time_columns import LEADING, YEAR, time_parts
from tsgan_lab.data.reading.layouts.titles import with_titles
from tsgan_lab.data.reading.notes import counted, log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Table, distinct, mask
from tsgan_lab.errors import TsganError

_TOTAL = (
    r"(?i)(?:^|[ (])(?:(?:sub-?|grand )?tot(?:als?|ale|aal)|sum|summe|suma|somme|(?:ins)?gesamt"
    r"|zwischensumme|average|avg|mean|mittel(?:wert)?|durchschnitt|moyenne|media|promedio"
    r"|min(?:imum)?|max(?:imum)?|peak|annual|year)(?:$|[ :.)])"
    r"|[合小総总累月日年][計计]|^計$|平均|最[大小]|합계|평균"
)
_MOST_ODD_CELLS = 5000
_TELLING_COLUMNS = 120


class _Aside(Enum):
    HEADER = "repeated header"
    SUBTITLE = "subtitle"
    TOTAL = "total"
    NAMES = "row of other names"


def in_blocks(table: Table, options: ReadOptions) -> Table | None:
    """Drop the rows that are no data, and keep what their titles say."""
    asides = _find_asides(table, options)
    titles = [_title_lines(table)]
    if not asides:
        return with_titles(table, titles, np.zeros(len(table), np.int32), options)
    for aside in (_Aside.HEADER, _Aside.SUBTITLE, _Aside.TOTAL):
        if rows := [row for row, (found, _) in asides.items() if found is aside]:
            where = table.origins.at(rows[0])
            log.info(f"Left out {counted(len(rows), aside.value)}, the first at {where}.")
    is_data = np.ones(len(table), bool)
    is_data[list(asides)] = False
    if not is_data.any():
        raise no_rows(table.origins.source, [])
    if headers := {row: cells for row, (kind, cells) in asides.items() if kind is _Aside.NAMES}:
        return _by_name(table, headers, is_data, options)

    starts = np.zeros(len(table), np.int32)
    data_before, last = np.cumsum(is_data & ~table.empty_rows()), 0
    for row, (aside, cells) in asides.items():
        if aside is _Aside.SUBTITLE and data_before[row] < data_before[-1]:
            if data_before[row] > last:
                starts[row], last = 1, data_before[row]
                titles.append([])
            titles[-1].append(" ".join(filter(None, cells)))
    table = table.take(is_data)
    return with_titles(table, titles, np.cumsum(starts)[is_data], options) or table


def _title_lines(table: Table) -> list[str]:
    """The lines above the data, without the header."""
    own = set(table.names)
    rows = ([cell.strip() for cell in row if cell.strip()] for row in table.above)
    return [" ".join(row) for row in rows if 2 * sum(cell in own for cell in row) < len(row)]


def _find_asides(table: Table, options: ReadOptions) -> dict[int, tuple[_Aside, list[str]]]:
    leading = range(min(len(table.names), LEADING))
    # The first row is data, whereas a sample of short blocks may be mostly their headers.
    first = [kind_of(table.text(position, 1)[0].as_py()) for position in leading]
    order = (Kind.DATE, Kind.CLOCK, Kind.NUMBER)
    kinds = first if set(first) & set(order) else [table.kind(position) for position in leading]
    key = next((kinds.index(kind) for kind in order if kind in kinds), 0)
    gaps = GAP_WORDS | {word.strip().lower() for word in listed(options.na_values)}
    times = sorted({key, *time_parts(table).values()})
    suspects = _suspects(table, key, times, gaps)
    if not len(suspects):
        return {}
    top = replace(table, columns=table.columns[:_TELLING_COLUMNS]).take(suspects)
    rows = zip(*(top.text(n).to_pylist() for n in range(len(top.columns))), strict=True)
    above = {tuple(filter(None, map(str.strip, row[:_TELLING_COLUMNS]))) for row in table.above}
    asides = {}
    for row, cells in zip(suspects.tolist(), map(list, rows), strict=True):
        found = [kind_of(cell, gaps) for cell in cells]
        if _is_header(table, cells, found):
            asides[row] = _Aside.HEADER, cells
        elif _is_subtitle(table, cells, found, kinds[0], key):
            asides[row] = _Aside.SUBTITLE, cells
        elif Kind.TEXT in found and tuple(filter(None, cells)) in above:
            asides[row] = _Aside.HEADER, cells
        elif _are_names(cells, found, key, least=2 if kinds[key] is not Kind.NUMBER else 3):
            asides[row] = _Aside.NAMES, cells
        elif any(re.search(_TOTAL, cells[n]) for n in times):
            asides[row] = _Aside.TOTAL, cells
    return asides


def _suspects(table: Table, key: int, times: list[int], gaps: frozenset[str]) -> np.ndarray:
    """The few rows that are worth a look, found a column at a time."""
    found = [np.zeros(0, np.int64)]
    if len(table.names) > 1 and pa.types.is_string(table.columns[0].type):
        found.append(_lone_rows(table))
    for position in times:
        column = table.columns[position]
        if not pa.types.is_string(column.type):
            continue
        rows = np.flatnonzero(~_has_digits_at_both_ends(column))
        cells = column.take(rows)
        is_odd = mask(pc.match_substring_regex(cells, _TOTAL))
        if position == key:
            if len(rows) > _MOST_ODD_CELLS:
                is_odd = is_odd | mask(pc.match_substring_regex(cells, r"^\D*\pL\D*$"))
            else:
                texts, of_row = distinct(cells)
                is_text = np.array([kind_of(text, gaps) is Kind.TEXT for text in texts], bool)
                is_odd = is_odd | is_text[of_row]
            if table.has_header and table.names[key][:1].isdigit() and len(table.names) > 6:
                found.append(np.flatnonzero(mask(pc.equal(column, table.names[key]))))
        found.append(rows[is_odd])
    return np.unique(np.concatenate(found))


def _lone_rows(table: Table) -> np.ndarray:
    """Those with a first cell only, unless that is a label whose values are gaps."""
    is_lone = table.empty_rows(first_column=1)
    rows, first = np.flatnonzero(is_lone), table.columns[0]
    if not len(rows) or table.kind(0) is not Kind.TEXT:
        return rows
    if not table.separator and not pa.types.is_string(table.columns[-1].type):
        return rows[:0]
    return rows[~mask(pc.is_in(first.take(rows), first.filter(~is_lone).unique()))]


def _has_digits_at_both_ends(column: pa.Array) -> np.ndarray:
    """True for an empty cell too. A look at two bytes is many times as fast as any pattern."""
    _, offsets, text = column.buffers()
    if text is None or not text.size:
        return np.ones(len(column), bool)
    edges = np.frombuffer(offsets, np.int32)[column.offset : column.offset + len(column) + 1]
    codes = np.frombuffer(text, np.uint8)
    first, last = codes.take(edges[:-1], mode="clip"), codes.take(edges[1:] - 1, mode="clip")
    return ((first <= ord("9")) & (last - ord("0") < 10)) | (edges[:-1] == edges[1:])


def _is_header(table: Table, cells: list[str], kinds: list[Kind]) -> bool:
    pairs = [(cell, name) for cell, name in zip(cells, table.names, strict=False) if cell]
    same = sum(
        names.fold(cell) == names.fold(re.sub(r" \(\d+\)$", "", name)) for cell, name in pairs
    )
    is_telling = same >= (min(2, len(cells)) if Kind.TEXT in kinds else 6)
    return table.has_header and is_telling and same == len(pairs)


def _is_subtitle(table: Table, cells: list[str], kinds: list[Kind], usual: Kind, key: int) -> bool:
    filled = [kind for cell, kind in zip(cells, kinds, strict=True) if cell]
    if len(cells) == 1 or not filled or Kind.GAP in filled:
        return False
    if len(filled) == 1 and cells[0]:
        if kinds[0] is Kind.NUMBER:
            return usual is Kind.TEXT and bool(YEAR.fullmatch(cells[0]))
        # A cell that begins with a digit may be a date with a slip in it.
        is_text = kinds[0] is Kind.TEXT and not cells[0][0].isdigit()
        return is_text or (kinds[0] is Kind.DATE and usual is not Kind.DATE)
    if kinds[key] not in (Kind.TEXT, Kind.DATE) or kinds[0] is not Kind.TEXT:
        return False
    if table.separator == " " or cells[0].endswith(":"):
        return 2 * filled.count(Kind.NUMBER) <= len(filled) and 2 * filled.count(Kind.NUMBER) < len(
            cells
        )
    return Kind.DATE in filled and Kind.NUMBER not in filled and kinds[key] is Kind.TEXT


def _are_names(cells: list[str], kinds: list[Kind], key: int, least: int) -> bool:
    filled = [cell for cell in cells if cell]
    is_text = set(kinds) <= {Kind.TEXT, Kind.GAP} and kinds[key] is Kind.TEXT
    return is_text and len(set(filled)) == len(filled) >= least


def _by_name(
    table: Table, headers: dict[int, list[str]], is_data: np.ndarray, options: ReadOptions
) -> Table:
    """Stack the file's tables that have the columns asked for, or all if they have the same."""
    kinds = [table.kind(position) for position in range(min(len(table.names), LEADING))]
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
            log.info(f"Left out a table without times at {part.origins.at(0)}.")
    wanted = listed(options.columns)
    parts = [part for part in parts if None not in names.find_all(wanted, part.names)] or parts
    if not parts:
        raise no_rows(table.origins.source, [])
    shared = [n for n in parts[0].names if all(names.find(n, p.names) is not None for p in parts)]
    other = next((part for part in parts if len(part.names) > len(shared)), None)
    if other is not None and (not wanted or None in names.find_all(wanted, shared)):
        second = next(part for part in parts if set(part.names) != set(parts[0].names))
        raise TsganError(
            f"{second.origins.at(0)} begins another table, with the columns "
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
