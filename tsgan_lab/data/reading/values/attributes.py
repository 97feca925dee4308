"""Read attributes, which are constant within a series (a shop's region), and text covariates."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading import names
from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.notes import quote
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import RowLocations, Table, factorize
from tsgan_lab.data.reading.values.numbers import read_numbers
from tsgan_lab.errors import TsganError

AttributeCells = dict[str, list[tuple[str | None, str]]]
"""For each attribute, its distinct (series id, cell) pairs. An id of None means all series."""

# Fewer words mark a gap here than among numbers: "none", "M" and "x" are valid categories.
_TEXT_GAPS = frozenset(("", "na", "n/a", "#n/a", "nan", "<na>", "null", "\\n"))
# A column that looks numeric and has more distinct cells than this is not categorical.
_MAX_NUMERIC_LEVELS = 1000


def find_attributes(
    table: Table, wanted: Sequence[str], series: pd.Categorical | None, options: ReadOptions
) -> AttributeCells:
    """Collect the `wanted` attributes from the table's columns or its labelled header rows."""
    cells_by_attribute: AttributeCells = {}
    labels = list(table.header_attributes)
    for name in wanted:
        if (position := names.find(name, table.names)) is not None:
            pairs = _pairs(table, position, series)
        elif (position := names.find(name, labels)) is not None:
            pairs = list(table.header_attributes[labels[position]].items())
        else:
            continue
        gaps = gap_words(options)
        cells_by_attribute[name] = [
            (owner, cell) for owner, cell in pairs if cell.lower() not in gaps
        ]
    return cells_by_attribute


def _pairs(
    table: Table, position: int, series: pd.Categorical | None
) -> list[tuple[str | None, str]]:
    cells, codes = factorize(table.columns[position])
    if series is None:
        return [(None, cell) for cell in cells]
    ids = list(series.categories)
    keys = pd.unique(series.codes.astype(np.int64) * len(cells) + codes)
    return [(ids[key // len(cells)], cells[key % len(cells)]) for key in keys.tolist()]


def attribute_table(
    cells_by_attribute: AttributeCells, owners: dict[str, str], source: str, options: ReadOptions
) -> pd.DataFrame:
    """Build a table with a row per series and a column per attribute.

    `owners` maps each row's label to the series' id in `cells_by_attribute`. An attribute that
    varies within a series is refused.
    """
    columns = {}
    known = set(owners.values())
    for name, pairs in cells_by_attribute.items():
        pairs = [pair for pair in pairs if pair[0] is None or pair[0] in known]
        values = _numbers_or_text(name, [cell for _, cell in pairs], source, options)
        found: dict[str | None, str | float] = {}
        for (owner, _), value in zip(pairs, values, strict=True):
            if value == value and found.setdefault(owner, value) != value:  # skips NaN
                whose = "the table's one series" if owner is None else f"the id {quote(owner)}"
                raise TsganError(
                    f"{source}: the attribute {quote(name)} varies within {whose}: it is both "
                    f"{_shown(found[owner])} and {_shown(value)}. Correct it, or name the column "
                    "as a covariate."
                )
        columns[name] = [
            found.get(series_id, found.get(None, np.nan)) for series_id in owners.values()
        ]
    return pd.DataFrame(columns, index=pd.Index(list(owners), dtype=str))


def _shown(value: str | float) -> str:
    return quote(value) if isinstance(value, str) else f"{value:.10g}"


def _numbers_or_text(
    name: str, cells: list[str], source: str, options: ReadOptions
) -> Sequence[str | float]:
    """Parse the cells as numbers if all are. A leading zero, as in 01234, keeps them as text."""
    unique = set(cells)
    kinds = {kind_of(cell) for cell in unique} - {Kind.GAP}
    if kinds != {Kind.NUMBER} or any(re.match(r"0\d", cell) for cell in unique):
        return cells
    locations = RowLocations.of(source, np.arange(len(cells)) + 1, "series")
    table = Table([name], [pa.array(cells, pa.string())], locations, separator=",")
    try:
        return read_numbers(table, [0], options, required=True)[name].tolist()
    except TsganError:
        return cells


def read_levels(
    table: Table, position: int, options: ReadOptions
) -> tuple[list[str], np.ndarray] | None:
    """Return a column's sorted categories and each row's index among them; None if numeric."""
    column = table.columns[position]
    if not pa.types.is_string(column.type):
        return None
    if table.kind(position) is Kind.NUMBER and len(pc.unique(column)) > _MAX_NUMERIC_LEVELS:
        return None
    cells, row_codes = factorize(column)
    gaps = gap_words(options)
    levels = sorted({cell for cell in cells if cell.lower() not in gaps})
    # Cells such as 0, a, b are categories. A typo among many numbers must be reported instead.
    kinds = Counter(map(kind_of, levels))
    is_text = kinds[Kind.NUMBER] <= kinds.total() - kinds[Kind.NUMBER] - kinds[Kind.GAP]
    if not levels or not (is_text or table.names[position] in table.categorical):
        return None
    code = {level: number for number, level in enumerate(levels)}
    return levels, np.array([code.get(cell, np.nan) for cell in cells], float)[row_codes]


def recoded(codes: pd.Series, levels: list[str], every_level: list[str]) -> np.ndarray:
    """Convert indices into `levels` to indices into `every_level`. NaN stays NaN."""
    moved = np.append(pd.Index(every_level).get_indexer(levels), np.nan)
    return moved[codes.fillna(-1).to_numpy(int)]


def gap_words(options: ReadOptions) -> frozenset[str]:
    return _TEXT_GAPS | {word.strip().lower() for word in listed(options.na_values)}
