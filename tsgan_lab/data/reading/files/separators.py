"""Detect the separator of a text file."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.layouts.body import is_comment
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.errors import TsganError

SPACES = " "
NO_SEPARATOR = "\x1f"
"""The separator of a file with one column: a control character that text does not use."""

_CANDIDATES = ("\t", ";", "|", ",", SPACES)
# What shows, inside a cell, that the line has another separator than the one tried.
_LEFTOVERS = {
    SPACES: r'[;|"]|,\S.*[:,]|[:.]\d\d,|^,|,$|[a-z],\d',
    NO_SEPARATOR: r"[;\t|]|[-/.:]\d+[-/.:]\d+,\S",
}
# One number that contains commas or spaces: "1,5", "1 234,5", "1,234.5".
_COMMA_NUMBER = re.compile(
    r"\s*[-+]?(?:\d+|\d{1,3}(?:[. ]\d{3})+)(?:,\d+)?\s*|\s*[-+]?\d{1,3}(?:,\d{3})+\.\d+\s*"
)

# A separator is scored on this many lines, cut to this many characters and cells.
_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 2000
_SAMPLE_CELLS = 30
# Lines searched for the header of a single column.
_HEADER_LINES = 20


class _Score(NamedTuple):
    is_clean: bool
    """True if the split leaves hardly any other separator inside the cells."""
    parsed_cells: int
    """How many cells are numbers, times or gaps."""


def find_separator(lines: list[str], options: ReadOptions, source: str) -> str:
    """Choose the separator that splits the lines into the most numbers and times.

    A first line such as `sep=;`, which Excel understands, decides outright.
    """
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        return declared[1]
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)] or lines
    later = filled[len(filled) // 3 :]  # titles and headers come first
    best, scores = _best_separator(later)
    if not scores[best].is_clean or best == NO_SEPARATOR:
        # A long description may outweigh a short table, whose lines are mostly digits.
        rows = [line for line in filled if len(re.findall(r"[\d.,;:]", line)) > len(line) / 2]
        if 1 < len(rows) < len(filled) / 2:
            other, other_scores = _best_separator(rows)
            if other_scores[other].is_clean:
                later, best, scores = rows, other, other_scores
    if scores[best].parsed_cells <= 0:
        return NO_SEPARATOR
    if best in (",", SPACES) and _is_one_column(lines, later, best, options, source):
        return NO_SEPARATOR
    return best


def _best_separator(lines: list[str]) -> tuple[str, dict[str, _Score]]:
    sample = [line[:_SAMPLE_CHARACTERS] for line in lines[:: len(lines) // _SAMPLE_LINES + 1]]
    scores = {separator: _score(sample, separator) for separator in (*_CANDIDATES, NO_SEPARATOR)}
    if scores["\t"].is_clean:
        del scores[SPACES]  # which would also cut dates and digit groups apart
    return max(scores, key=lambda separator: scores[separator]), scores


def split(line: str, separator: str) -> list[str]:
    """Split one line on its own, so that an unclosed quote cannot spill into the next."""
    if not line.strip(" "):
        return []
    try:
        text = line.strip().replace("\t", " ") if separator == SPACES else line
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _score(sample: list[str], separator: str) -> _Score:
    rows = [split(line, separator)[:_SAMPLE_CELLS] for line in sample]
    width = Counter(len(row) for row in rows).most_common(1)[0][0]
    if width < 2 and separator != NO_SEPARATOR:
        return _Score(False, -1)
    cells = [cell for row in rows if len(row) == width for cell in row if cell]
    kinds = Counter(map(kind_of, cells))
    good = len(cells) - kinds[Kind.TEXT]
    if separator == SPACES:
        good -= kinds[Kind.CLOCK]  # any other separator keeps it in one cell with its date
    leftover = _LEFTOVERS.get(separator, r"\d[;\t]|[;\t]\d")
    unsplit = sum(bool(re.search(leftover, cell)) for cell in cells)
    return _Score(good > 0 and 2 * unsplit < len(rows), good)


def _is_one_column(
    lines: list[str], body: list[str], separator: str, options: ReadOptions, source: str
) -> bool:
    """True if lines such as `1,5` or `1 234` are one number each, and not two cells."""
    if not all(
        _COMMA_NUMBER.fullmatch(line) or re.fullmatch(r"\d{1,3}(,\d{3})+", line) for line in body
    ):
        return False
    header = [line for line in lines[:_HEADER_LINES] if line.strip() and kind_of(line) is Kind.TEXT]
    if header := header or lines[: bool(options.header)]:
        has_unit = separator == SPACES and bool(re.search(r"[(\[]", header[-1]))
        return has_unit or separator not in header[-1].strip()
    if not all(separator in line.strip() for line in body) or options.decimal == ",":
        return True
    if any(re.search(rf"{separator}0\d", line) for line in body):
        return True
    if separator == "," and options.decimal is None:
        raise TsganError(
            f"{source} is ambiguous: a line such as {body[0]!r} could be one number with a decimal "
            "comma, or two columns. Set decimal=',' for the first or decimal='.' for the second."
        )
    return False
