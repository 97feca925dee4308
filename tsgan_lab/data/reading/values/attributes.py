"""Facts that hold for a whole series, such as a shop's region, and covariates that are text."""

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
from tsgan_lab.data.reading.table import Origins, Table, distinct
from tsgan_lab.data.reading.values.numbers import read_numbers
from tsgan_lab.errors import TsganError

Facts = dict[str, list[tuple[str | None, str]]]
"""For each attribute, the distinct pairs of a series and a cell. None stands for all series."""

# Fewer than among numbers: "none", "M" and "x" are good names for a level.
_TEXT_GAPS = frozenset(("", "na", "n/a", "#n/a", "nan", "<na>", "null", "\\n"))
_MOST_MIXED_LEVELS = 1000


def find_facts(
    table: Table, wanted: Sequence[str], series: pd.Categorical | None, options: ReadOptions
) -> Facts:
    """From the table's columns, or from the labelled rows of its header."""
    facts: Facts = {}
    labels = list(table.about)
    for name in wanted:
        if (position := names.find(name, table.names)) is not None:
            pairs = _pairs(table, position, series)
        elif (position := names.find(name, labels)) is not None:
            pairs = list(table.about[labels[position]].items())
        else:
            continue
        gaps = _gaps(options)
        facts[name] = [(owner, cell) for owner, cell in pairs if cell.lower() not in gaps]
    return facts


def _pairs(
    table: Table, position: int, series: pd.Categorical | None
) -> list[tuple[str | None, str]]:
    cells, codes = distinct(table.columns[position])
    if series is None:
        return [(None, cell) for cell in cells]
    ids = list(series.categories)
    keys = pd.unique(series.codes.astype(np.int64) * len(cells) + codes)
    return [(ids[key // len(cells)], cells[key % len(cells)]) for key in keys.tolist()]


def attribute_table(
    facts: Facts, owners: dict[str, str], source: str, options: ReadOptions
) -> pd.DataFrame:
    """A row for each of `owners`, which gives the name that the facts know it by."""
    columns = {}
    known = set(owners.values())
    for name, pairs in facts.items():
        pairs = [pair for pair in pairs if pair[0] is None or pair[0] in known]
        values = _typed(name, [cell for _, cell in pairs], source, options)
        found: dict[str | None, str | float] = {}
        for (owner, _), value in zip(pairs, values, strict=True):
            if value == value and found.setdefault(owner, value) != value:
                whose = "the table's one series" if owner is None else f"the id {quote(owner)}"
                raise TsganError(
                    f"{source}: the attribute {quote(name)} varies within {whose}: it is both "
                    f"{_shown(found[owner])} and {_shown(value)}. Correct it, or name the column "
                    "as a covariate."
                )
        columns[name] = [found.get(own, found.get(None, np.nan)) for own in owners.values()]
    return pd.DataFrame(columns, index=pd.Index(list(owners), dtype=str))


def _shown(value: str | float) -> str:
    return quote(value) if isinstance(value, str) else f"{value:.10g}"


def _typed(name: str, cells: list[str], source: str, options: ReadOptions) -> Sequence[str | float]:
    """Numbers if all are; but 01234 is a code."""
    unlike = set(cells)
    kinds = {kind_of(cell) for cell in unlike} - {Kind.GAP}
    if kinds != {Kind.NUMBER} or any(re.match(r"0\d", cell) for cell in unlike):
        return cells
    origins = Origins.of(source, np.arange(len(cells)) + 1, "series")
    table = Table([name], [pa.array(cells, pa.string())], origins, separator=",")
    try:
        return read_numbers(table, [0], options, required=True)[name].tolist()
    except TsganError:
        return cells


def read_levels(
    table: Table, position: int, options: ReadOptions
) -> tuple[list[str], np.ndarray] | None:
    """A column's sorted levels and each row's position among them; None for one of numbers."""
    column = table.columns[position]
    if not pa.types.is_string(column.type):
        return None
    if table.kind(position) is Kind.NUMBER and len(pc.unique(column)) > _MOST_MIXED_LEVELS:
        return None
    cells, of_row = distinct(column)
    gaps = _gaps(options)
    levels = sorted({cell for cell in cells if cell.lower() not in gaps})
    # Codes such as 0, a, b are levels; a slip among many numbers is to be reported.
    kinds = Counter(map(kind_of, levels))
    is_text = kinds[Kind.NUMBER] <= kinds.total() - kinds[Kind.NUMBER] - kinds[Kind.GAP]
    if not levels or not (is_text or table.names[position] in table.categorical):
        return None
    code = {level: number for number, level in enumerate(levels)}
    return levels, np.array([code.get(cell, np.nan) for cell in cells], float)[of_row]


def recoded(codes: pd.Series, levels: list[str], every_level: list[str]) -> np.ndarray:
    """Positions among `levels` as positions among `every_level`."""
    moved = np.append(pd.Index(every_level).get_indexer(levels), np.nan)
    return moved[codes.fillna(-1).to_numpy(int)]


def _gaps(options: ReadOptions) -> frozenset[str]:
    return _TEXT_GAPS | {word.strip().lower() for word in listed(options.na_values)}
