"""Parse columns of text as numbers.

The hard part is the decimal mark: `1.234` is a little over one, or over a thousand. The `decimal`
option decides first, then the column's other cells (`0.5`, `1.234,5`), then the other columns, and
last a comma as the separator. If none does, the file is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsgan_lab.data.reading.cells import GAP_WORDS, UNIT
from tsgan_lab.data.reading.notes import log, quote, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.data.reading.table import Table, to_mask
from tsgan_lab.data.schema.detection import GAP_CODES
from tsgan_lab.errors import TsganError

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_SCIENTIFIC = r"\d+\.\d+[eE][-+]?\d+"
_BY_COMMAS = r"[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}"  # India groups by two
_BY_POINTS = r"[1-9]\d{0,2}(?:\.\d{3})+"
# For each decimal mark, the pattern of a number that is written with it.
_NUMBER_PATTERNS = {
    ".": rf"^[-+]?(?:(?:\d+|{_BY_COMMAS})(?:\.\d*)?|\.\d+){_EXPONENT}$",
    ",": rf"^[-+]?(?:(?:(?:\d+|{_BY_POINTS})(?:,\d*)?|,\d+){_EXPONENT}|{_SCIENTIFIC})$",
}
# "1.234" or "1,234", whose value depends on the mark.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACE = r"[\s\x{a0}\x{202f}\x{2009}]"
_CLEANING_RULES = (
    (r"""^(?:="(.*)"|'(.*))$""", r"\1\2"),  # a spreadsheet's ="5" and '5
    (r"^[−–]", "-"),
    (r"^\((.*)\)$|^([\d.,]+)-$", r"-\1\2"),  # (5) and 5- are negative
    (rf"^([-+]?){_SPACE}*(?:[€$£¥]{_SPACE}*)?", r"\1"),  # a currency sign
    # 1 234 and 1'234. Twice, as the matches of neighbouring groups overlap.
    *[(rf"(\d)(?:{_SPACE}|['’])(\d{{3}})", r"\1\2")] * 2,
)
_WITH_UNIT = rf"^(?P<number>[-+]?[\d.,]*\d{_EXPONENT}){_SPACE}*(?P<unit>{UNIT})$"
# Eurostat's flags after a value: "12.3 p".
_QUALITY_FLAGS = re.compile(r"[bcdefnprsuz]{1,3}")
# An entry of `na_values` that is a number, and so is compared by value.
_NUMERIC_CODE = re.compile(r"[-+]?(\d+([.,]\d*)?(e[-+]?\d+)?|inf)")

# Rows that are tried before a whole column is.
_QUICK_CHECK_ROWS = 20
# A text column is left out with a warning if over one cell in this many is a number.
_MIXED_COLUMN_RATIO = 10
# Rows checked for two columns in one cell, such as "1.5;north".
_JOINED_SAMPLE_ROWS = 50
# The evidence that `_mark_beside_hundreds` needs.
_MIN_DISTINCT_HUNDREDS = 3
_MIN_AMBIGUOUS_CELLS = 5


@dataclass(frozen=True)
class _Column:
    """What a first pass found out about a column. Gaps are null in `text`."""

    text: pa.Array
    mark: str | None = None
    """The decimal mark that the column's own cells prove."""
    ambiguous_row: int | None = None
    """The first row such as `1.234`, whose value depends on the mark."""
    plain: np.ndarray | None = None
    """The values, if every cell is a plain number with a decimal point or none."""
    fits: dict[str, np.ndarray] | None = None
    """For each decimal mark, a mask of the cells that are numbers with it."""


def read_numbers(
    table: Table,
    positions: Sequence[int],
    options: ReadOptions,
    required: bool,
    evidence: Sequence[int] = (),
) -> pd.DataFrame:
    """Parse the columns at `positions` as floats.

    A column that is mostly text is skipped, or is an error if `required`. The `evidence` columns
    are not returned, but may show the decimal mark where the others do not.
    """
    gap_words = [word.strip().lower() for word in (*listed(options.na_values), *table.gap_codes)]
    gaps = pa.array(sorted(GAP_WORDS.union(gap_words)))
    inspected = {n: _inspect(table, n, gaps, required) for n in positions}
    columns = {n: column for n, column in inspected.items() if column}
    marks = {mark for mark in (table.decimal, *(c.mark for c in columns.values())) if mark}
    if not marks and any(column.ambiguous_row is not None for column in columns.values()):
        others = (_inspect(table, n, gaps, required=False) for n in evidence)
        marks = {column.mark for column in others if column and column.mark}
    codes = [float(word.replace(",", ".")) for word in gap_words if _NUMERIC_CODE.fullmatch(word)]
    block = np.empty((len(columns), len(table)))
    for values, (position, column) in zip(block, columns.items(), strict=True):
        mark = options.decimal or column.mark or _choose_mark(table, position, column, marks)
        values[:] = _convert(table, position, column, mark)
        if codes:
            values[np.isin(values, codes)] = np.nan
        if np.isinf(values).any():
            fault = "is infinite. Correct it, or add it to na_values to make it a gap."
            raise table.bad_cell(np.isinf(values).argmax(), position, fault)
    return pd.DataFrame(block.T, columns=[table.names[n] for n in columns], copy=False)


def read_block(table: Table, positions: list[int], options: ReadOptions) -> np.ndarray:
    """Parse columns of one quantity as if they were a single column. Returns [column, row]."""
    is_text = np.array([pa.types.is_string(table.columns[n].type) for n in positions])
    texts, typed = (list(compress(positions, flags)) for flags in (is_text, ~is_text))
    numbers = read_numbers(table, typed, options, required=True).to_numpy().T
    if not texts:
        return numbers
    cells = pa.concat_arrays([table.text(n) for n in texts])
    filled = np.flatnonzero(to_mask(pc.not_equal(cells, "")))
    locations = table.locations.take(filled % len(table))
    stacked = replace(table, names=["value"], columns=[cells.take(filled)], locations=locations)
    flat = np.full(len(cells), np.nan)
    try:
        flat[filled] = read_numbers(stacked, [0], options, required=True)["value"]
    except TsganError:
        read_numbers(table, texts, options, required=True)  # which names the cell's own column
        raise
    block = np.empty((len(positions), len(table)))
    block[is_text], block[~is_text] = flat.reshape(len(texts), -1), numbers
    return block


def _inspect(table: Table, position: int, gaps: pa.Array, required: bool) -> _Column | None:
    """Blank a column's gaps, clean its cells and look for its decimal mark. None if it is text."""
    text = table.columns[position]
    if not pa.types.is_string(text.type):
        if not pa.types.is_timestamp(text.type):
            return _Column(text)
        text = table.text(position)
    plain = _plain_numbers(text)
    if plain is None:
        text = table.text(position)
        text = pc.if_else(pc.is_in(pc.utf8_lower(text), gaps), None, text)
        plain = _plain_numbers(text)
    if plain is not None:
        if not len(text) or b"." not in text.buffers()[2].to_pybytes():
            return _Column(text, plain=plain)
        if any(
            re.fullmatch(r"-?(0\.\d*|\d*\.(\d?\d?|\d{4,}))", c or "")
            for c in text[:_QUICK_CHECK_ROWS].to_pylist()
        ):
            return _Column(text, ".", plain=plain)

    fits = _fits(text)
    filled = len(text) - text.null_count
    if plain is None and (fits["."] | fits[","]).sum() < filled:
        text = _clean(text, table.names[position])
        fits, filled = _fits(text), len(text) - text.null_count
    numeric = (fits["."] | fits[","]).sum()
    if not required and 2 * numeric < filled:
        if numeric > filled / _MIXED_COLUMN_RATIO:
            log.warning(
                f"Column {quote(table.names[position])} has {numeric:,} numbers among its text. "
                "To read it, name it in columns and its texts in na_values."
            )
        elif pc.all(
            pc.match_substring_regex(text[:_JOINED_SAMPLE_ROWS], r"^-?\d+\.\d+[,;]\D")
        ).as_py():
            log.warning(
                f"Column {quote(table.names[position])} seems to hold two. Mend the separators."
            )
        return None
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    if points or commas:
        return _Column(text, "." if points >= commas else ",", plain=plain, fits=fits)
    is_ambiguous = to_mask(pc.match_substring_regex(text, _AMBIGUOUS))
    if not is_ambiguous.any():
        return _Column(text, plain=plain)
    return _Column(
        text, _mark_beside_hundreds(text, is_ambiguous), int(is_ambiguous.argmax()), plain
    )


def _plain_numbers(text: pa.Array) -> np.ndarray | None:
    """Parse with Arrow's fast cast; None if any cell is not a plain number."""
    try:
        # A cast reads every cell before it fails, and failing cells are slow.
        text[:_QUICK_CHECK_ROWS].cast(pa.float64())
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _fits(text: pa.Array) -> dict[str, np.ndarray]:
    return {
        mark: to_mask(pc.match_substring_regex(text, fit)) for mark, fit in _NUMBER_PATTERNS.items()
    }


def _clean(text: pa.Array, name: str) -> pa.Array:
    """Reduce cells such as `(5)`, `€ 1 234` or `3 kWh` to bare numbers."""
    encoded = text.dictionary_encode()
    cells = encoded.dictionary
    full_width = pc.match_substring_regex(cells, "[０-９]")
    cells = pc.if_else(full_width, pc.utf8_normalize(cells, "NFKC"), cells)
    for pattern, replacement in _CLEANING_RULES:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    cells = pc.if_else(pc.match_substring_regex(cells, r"^: [a-z]+$"), None, cells)
    parts = pc.extract_regex(cells, _WITH_UNIT)
    number, unit = parts.flatten()
    units = unit.drop_null().unique().to_pylist()
    # A letter on a few cells may be a typo or a multiplier, so a unit must be on all of them.
    on_all = len(units) == 1 and len(cells) > 1 and parts.null_count == cells.null_count
    spaced = (
        pc.sum(pc.match_substring_regex(cells, r"\d [a-z]+$")).as_py()
        == len(parts) - parts.null_count
    )
    if on_all or (units and spaced and all(map(_QUALITY_FLAGS.fullmatch, units))):
        log.info(f"Column {quote(name)}: left off {quote_some(units)} after the numbers.")
        cells = pc.coalesce(number, cells)
    return cells.take(encoded.indices)


def _mark_beside_hundreds(text: pa.Array, is_ambiguous: np.ndarray) -> str | None:
    """Infer the mark from size: beside 987 and 995, `1.003` is a thousand and three.

    Were these decimals, the other cells would have some too, or their number would vary.
    """
    hundreds = text.filter(pc.match_substring_regex(text, r"^-?[1-9]\d\d$"))
    signs = {"." in cell for cell in text.filter(pa.array(is_ambiguous)).unique().to_pylist()}
    if (
        len(hundreds.unique()) < _MIN_DISTINCT_HUNDREDS
        or len(signs) > 1
        or is_ambiguous.sum() < _MIN_AMBIGUOUS_CELLS
    ):
        return None
    return "," if signs.pop() else "."


def _choose_mark(table: Table, position: int, column: _Column, marks: set[str]) -> str:
    """Choose the mark for a column that proves none, from the other columns' `marks`."""
    row = column.ambiguous_row
    if row is None:
        return "."
    if len(marks) == 1:
        return next(iter(marks))
    cell = column.text[row].as_py()
    if table.separator == "," and not marks:
        if not table.is_own_output:
            report = log.warning if "," in cell else log.info
            report(
                "Numbers such as 1.234 or 1,234 were read with a decimal point, as commas part "
                "the cells. decimal=',' changes that."
            )
        return "."
    small, large = cell.replace(",", "."), re.sub("[.,]", "", cell)
    raise table.bad_cell(
        row,
        position,
        f"is ambiguous: it could be {small} or {large}, and no other cell tells. "
        "Set decimal='.' or decimal=',' to the file's decimal mark.",
    )


def _convert(table: Table, position: int, column: _Column, mark: str) -> np.ndarray:
    text = column.text
    if not pa.types.is_string(text.type):
        numbers = text if text.type == pa.float64() else text.cast(pa.float64(), safe=False)
        return numbers.to_numpy(zero_copy_only=False)
    if column.plain is not None and mark == ".":
        return column.plain
    bad = ~(column.fits or _fits(text))[mark] & to_mask(text.is_valid())
    if bad.any():
        raise _not_a_number(table, position, bad, text[bad.argmax()].as_py(), mark)
    if mark == ",":
        swapped = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
        if b"e" in text.buffers()[2].to_pybytes().lower():
            is_scientific = pc.match_substring_regex(text, rf"^[-+]?{_SCIENTIFIC}$")
            swapped = pc.if_else(is_scientific, text, swapped)
    else:
        swapped = pc.replace_substring(text, ",", "")
    return swapped.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _not_a_number(table: Table, position: int, bad: np.ndarray, cell: str, mark: str) -> TsganError:
    others = f" (nor are {bad.sum() - 1:,} more cells of this column)" if bad.sum() > 1 else ""
    if any(re.match(fit, cell, re.ASCII) for fit in _NUMBER_PATTERNS.values()):
        fault = (
            f"is not a number with the decimal mark {mark!r}{others}. Correct it, or set decimal."
        )
    else:
        fault = (
            f"is not a number{others}. Correct it, add it to na_values if it marks a gap, "
            "or choose other columns."
        )
    return table.bad_cell(bad.argmax(), position, fault)


def warn_of_gap_codes(frame: pd.DataFrame) -> None:
    """Warn of columns whose minimum is a usual missing-value code, such as -999."""
    lowest = np.fmin.reduce(frame.to_numpy(), axis=0)
    for code in GAP_CODES:
        if names := list(frame.columns[lowest == code]):
            log.warning(
                f"{code:g} was read as a value in {quote_some(names)}. "
                f"If it marks a gap, set na_values=[{code:g}]."
            )
