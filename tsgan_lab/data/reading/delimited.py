"""CSV, TSV and text in columns."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.headers import column_names
from tsgan_lab.data.reading.layout import HEAD_ROWS, TAIL_ROWS, Layout, Row
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.rows import named_table, stack_rows
from tsgan_lab.data.reading.separators import SPACES, find_separator, split
from tsgan_lab.data.reading.table import Origins, Table
from tsgan_lab.errors import TsganError

_HEAD_BYTES = 2**20
_LONGEST_LINE = 2**24


def read_delimited(text: bytes, source: str, options: ReadOptions) -> Table:
    """Split UTF-8 `text`, whose lines end in a line feed, into a table."""
    lines = _head(text, source)
    is_own_output = lines[0].startswith("path,time,")
    separator = "," if is_own_output else find_separator(lines, options, source)
    if separator == SPACES:
        text = re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", text).replace(b"\t", b" ")
        lines = _head(text, source)
    limits.check_shape(
        1, max(len(split(line, separator)) for line in lines[:5] + lines[-1:]), source
    )
    head, first_lines = _head_rows(lines, separator)
    layout = Layout(head, options, source)
    above = head[: layout.start]
    if separator == SPACES:
        above = [
            _aligned_names(row, lines[n], layout.width)
            for row, n in zip(above, first_lines, strict=False)
        ]
    names = None if options.header is False else column_names(above, layout)

    skipped = first_lines[layout.start]
    start = sum(len(line.encode()) + 1 for line in lines[:skipped])
    tail = text[max(start, len(text) - _HEAD_BYTES) :].split(b"\n")[-TAIL_ROWS:]
    footer = layout.footer_length(
        [split(line.decode(errors="replace"), separator) for line in tail]
    )
    stop = len(text) - sum(len(line) + 1 for line in tail[len(tail) - footer :])
    count = text.count(b"\n", start, stop) + 1
    width = max(layout.width, len(names or ()))
    limits.check_shape(count, width, source)

    body = memoryview(text)[start : max(start, stop)]
    columns = _split_even_rows(body, separator, layout.width, count)
    if columns is None:
        rows = _numbered_rows(body, separator, skipped, source)
        columns, origins = stack_rows(rows, layout.width, width, source)
    else:
        origins = Origins.of(source, np.arange(count) + skipped + 1)
    return named_table(names, columns, origins, separator)


def _head(text: bytes, source: str) -> list[str]:
    stream = io.BytesIO(text)
    lines: list[str] = []
    while len(lines) < HEAD_ROWS and (stream.tell() < _HEAD_BYTES or len(lines) < 30):
        line = stream.readline(_LONGEST_LINE)
        if len(line) == _LONGEST_LINE:
            raise TsganError(
                f"{source}, line {len(lines) + 1} is longer than the limit of "
                f"{_LONGEST_LINE // 2**20} MB. Export one row for each time."
            )
        if not line:
            break
        lines.append(line.decode().removesuffix("\n"))
    return lines


def _head_rows(lines: list[str], separator: str) -> tuple[list[Row], list[int]]:
    """The first rows and the line each begins on. A quoted name may span a few lines."""
    rows: list[Row] = []
    first_lines = []
    at = 0
    while at < len(lines):
        span = 1
        if lines[at].count('"') % 2:
            quotes = np.cumsum([line.count('"') for line in lines[at : at + 50]])
            span = int(np.argmax(quotes % 2 == 0)) + 1
        declares = at == 0 and lines[0].lower().lstrip('"').startswith("sep=")
        rows.append([] if declares else split("\n".join(lines[at : at + span]), separator))
        first_lines.append(at)
        at += span
    return rows, first_lines


def _aligned_names(row: Row, line: str, width: int) -> Row:
    """In aligned columns, a single space may lie inside a name."""
    names = re.split(" {2,}", line)
    return names if len(row) > width and "  " in line and len(names) in (width - 1, width) else row


def _split_even_rows(
    body: memoryview, separator: str, width: int, count: int
) -> list[pa.Array] | None:
    """The quick way, for one row of `width` cells on each of `count` lines; else None."""
    if separator == SPACES or not separator.isascii() or re.search(rb' "', body[:10_000]):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**22, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=width > 1),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    # Letting go of each column's chunks once they are joined halves the peak of memory.
    chunked = table.columns[::-1]
    del table
    return [chunked.pop().combine_chunks() for _ in names]


def _numbered_rows(
    body: memoryview, separator: str, skipped: int, source: str
) -> Iterator[tuple[int, Row]]:
    stream = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="\n")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            after = skipped + reader.line_num + 1
            # A note may span lines, but a cell that holds whole rows has lost its closing quote.
            if after > line + 1 and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            yield line, row
            line = after
    except csv.Error:
        raise TsganError(
            f"{source}, line {line} opens a quote that it does not close. Correct that line."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    later_lines = islice(cell.split("\n"), 1, None)
    return any(line[:1].isdigit() and separator in line for line in later_lines)
