"""Tell which character parts the cells of a text file."""

import csv
import re
from collections import Counter

from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.layouts.body import is_comment
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.errors import TsganError

SPACES = " "
NONE = "\x1f"
"""Stands for the separator of a file with one column."""

_CANDIDATES = ("\t", ";", "|", ",", SPACES)
_LEFTOVERS = {
    SPACES: r'[;|"]|,\S.*[:,]|[:.]\d\d,|^,|,$|[a-z],\d',
    NONE: r"[;\t|]|[-/.:]\d+[-/.:]\d+,\S",
}
_COMMA_NUMBER = re.compile(
    r"\s*[-+]?(?:\d+|\d{1,3}(?:[. ]\d{3})+)(?:,\d+)?\s*|\s*[-+]?\d{1,3}(?:,\d{3})+\.\d+\s*"
)


def find_separator(lines: list[str], options: ReadOptions, source: str) -> str:
    """The separator under which the lines with digits fall into most numbers and times."""
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        return declared[1]
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)] or lines
    later = filled[len(filled) // 3 :]
    best, scores = _best(later)
    if not scores[best][0] or best == NONE:
        # A long description may outweigh a short table, whose lines are mostly digits.
        rows = [line for line in filled if len(re.findall(r"[\d.,;:]", line)) > len(line) / 2]
        if 1 < len(rows) < len(filled) / 2 and (second := _best(rows))[1][second[0]][0]:
            later, (best, scores) = rows, second
    if scores[best][1] <= 0:
        return NONE
    if best in (",", SPACES) and _is_one_column(lines, later, best, options, source):
        return NONE
    return best


def _best(lines: list[str]) -> tuple[str, dict[str, tuple[bool, int]]]:
    sample = [line[:2000] for line in lines[:: len(lines) // 40 + 1]]
    scores = {separator: _score(sample, separator) for separator in (*_CANDIDATES, NONE)}
    if scores["\t"][0]:
        del scores[SPACES]  # which would also cut dates and digit groups apart
    return max(scores, key=lambda separator: scores[separator]), scores


def split(line: str, separator: str) -> list[str]:
    """One line's cells, for a first look; a broken quote cannot spill into the next line."""
    if not line.strip(" "):
        return []
    try:
        text = line.strip().replace("\t", " ") if separator == SPACES else line
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _score(sample: list[str], separator: str) -> tuple[bool, int]:
    """Whether the split leaves no other separator behind, and how many cells make sense."""
    rows = [split(line, separator)[:30] for line in sample]
    width = Counter(len(row) for row in rows).most_common(1)[0][0]
    if width < 2 and separator != NONE:
        return False, -1
    cells = [cell for row in rows if len(row) == width for cell in row if cell]
    kinds = Counter(map(kind_of, cells))
    good = len(cells) - kinds[Kind.TEXT]
    if separator == SPACES:
        good -= kinds[Kind.CLOCK]  # any other separator keeps it in one cell with its date
    leftover = _LEFTOVERS.get(separator, r"\d[;\t]|[;\t]\d")
    unsplit = sum(bool(re.search(leftover, cell)) for cell in cells)
    return good > 0 and 2 * unsplit < len(rows), good


def _is_one_column(
    lines: list[str], body: list[str], separator: str, options: ReadOptions, source: str
) -> bool:
    """Whether commas or spaces belong to the numbers of a single column."""
    if not all(
        _COMMA_NUMBER.fullmatch(line) or re.fullmatch(r"\d{1,3}(,\d{3})+", line) for line in body
    ):
        return False
    header = [line for line in lines[:20] if line.strip() and kind_of(line) is Kind.TEXT]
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
