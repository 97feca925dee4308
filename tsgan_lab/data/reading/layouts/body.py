"""Find the table's body: the rows of data between the titles and header above and the footer."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

from tsgan_lab.data.reading.cells import GAP_WORDS, Kind, kind_of
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.reading.options import ReadOptions, listed
from tsgan_lab.errors import TsganError

Row = Sequence[str]

# Only so many rows at each end of a file, and cells of a row, are classified one by one.
HEAD_ROWS = 1000
TAIL_ROWS = 200
_SAMPLE_COLUMNS = 24

# A row with this many dates, in at least half of its cells, is a header.
_MIN_HEADER_DATES = 6
# Rows that show which columns are in use.
_FILLED_SAMPLE_ROWS = 50
# Cells in the shortest row that counts as a whole series, its label included.
_MIN_SERIES_CELLS = 4
# A longer run of rows that look like data is data, and not metadata above the header.
_MAX_PREAMBLE_ROWS = 5
# Consecutive numbers that make a row a header: of months or hours, or of pandas' 0, 1, 2, 3.
_MIN_NUMBERED_TIMES = 12
_MIN_NUMBERED_NAMES = 4
# Years that make a row a header although they are not consecutive.
_MIN_UNEVEN_YEARS = 5


def is_blank(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def is_comment(line: str) -> bool:
    """True for a line that starts with `#`, unless with an Excel error (`#N/A`) or as in `#1`."""
    return line.startswith(("#", '"#')) and not re.match(r'"?#(?:[A-Z/0]+[!?]|N/?[A-Z]\b|\d)', line)


class RowProfile:
    """What a row of data looks like in one file, learned from the file's first rows.

    Attributes:
        start: The index of the first row of data.
        width: The usual number of cells in a row of data.
        widest: The same, or the longest row's if each row is a series of its own length.
        time: The position of the first column of dates, or None.
        first_value: The position of the first column of numbers.
        last_value: The position of the last column of numbers.
        filled: The positions of the columns that hold something in a sample of the rows.
    """

    def __init__(self, head: Sequence[Row], options: ReadOptions, source: str) -> None:
        self._gap_words = GAP_WORDS | {word.strip().lower() for word in listed(options.na_values)}
        self._head = head
        self._kinds = [self._kinds_of(row) for row in head]
        filled = [
            n for n, kinds in enumerate(self._kinds) if Kind.NUMBER in kinds or Kind.DATE in kinds
        ]
        filled = [n for n in filled if not is_comment(head[n][0])] or filled
        filled = [
            n
            for n in filled
            if self._kinds[n].count(Kind.DATE) < max(_MIN_HEADER_DATES, len(self._kinds[n]) / 2)
        ] or filled
        if not filled:
            raise no_data_error(source, head)
        # Learn from the last two thirds of the rows, since titles come first.
        later = filled[len(filled) // 3 :]
        widths = Counter(len(head[n]) for n in later)
        self.width = max(widths, key=lambda w: (widths[w], sum(len(row) == w for row in head), w))
        typical = [self._kinds[n] for n in later if len(head[n]) == self.width]
        columns = [_commonest_kind(column) for column in zip(*typical, strict=True)]
        self.time = columns.index(Kind.DATE) if Kind.DATE in columns else None
        self._numbers = [n for n, kind in enumerate(columns) if kind is Kind.NUMBER]
        self._clocks = [n for n, kind in enumerate(columns) if kind is Kind.CLOCK]
        self._has_labels = columns[0] is Kind.TEXT
        self._is_ragged = self._has_labels and 2 * len(typical) < len(later)
        self.widest = max(len(head[n]) for n in filled) if self._is_ragged else self.width
        undated = [kinds for kinds in typical if self._continues_a_day(kinds)]
        self._has_sparse_dates = 2 * len(undated) > len(typical)
        rows = [
            head[n]
            for n in later[:: len(later) // _FILLED_SAMPLE_ROWS + 1]
            if len(head[n]) == self.width
        ]
        self.filled = {n for n in range(self.width) if any(row[n].strip() for row in rows)}
        self.first_value = self._numbers[0] if self._numbers else self.width - 1
        self.last_value = self._numbers[-1] if self._numbers else self.width - 1
        self.start = self._find_start(options.header, source)

    def footer_length(self, tail: Sequence[Row]) -> int:
        """Count the rows at the end of `tail` that are not data, and log them."""
        length = 0
        for row in reversed(tail):
            kinds = self._kinds_of(row)
            is_series = (
                self._has_labels
                and self.time is None
                and len(row) >= self.width >= _MIN_SERIES_CELLS
            )
            is_series = is_series and self._value_kinds(kinds)[Kind.NUMBER] > 0
            if is_series or self._is_data(kinds) or self._is_damaged_data(row, kinds):
                break
            length += 1
        if lines := [
            " ".join(row).strip() for row in tail[len(tail) - length :] if not is_blank(row)
        ]:
            log.info(f"Left out below the table: {quote_some(lines, 2)}.")
        return length

    def _is_lone_gap(self, row: Row) -> bool:
        """pandas writes an empty pair of quotes for a gap in a single column."""
        return self.width == 1 and list(row) == [""]

    def _kinds_of(self, row: Row) -> list[Kind]:
        return [kind_of(cell, self._gap_words) for cell in row[:_SAMPLE_COLUMNS]]

    def _value_kinds(self, kinds: list[Kind]) -> Counter[Kind]:
        """Count the kinds of a row's cells in the columns that should hold numbers."""
        return Counter(kinds[n] for n in self._numbers if n < len(kinds))

    def _continues_a_day(self, kinds: list[Kind]) -> bool:
        """True if the date cell is empty and an hour or a value follows it: `,01:00,5.2`."""
        after = [] if self.time is None else kinds[self.time : self.time + 2]
        return after in ([Kind.GAP, Kind.NUMBER], [Kind.GAP, Kind.CLOCK])

    def _is_data(self, kinds: list[Kind]) -> bool:
        values = self._value_kinds(kinds)
        if self._has_sparse_dates and self._continues_a_day(kinds):
            return True
        if self.time is not None:
            wide_enough = 2 * len(kinds) > min(self.width, _SAMPLE_COLUMNS)
            return wide_enough and kinds[self.time : self.time + 1] == [Kind.DATE]
        whole = len(kinds) >= min(
            self.width, _MIN_SERIES_CELLS if self._is_ragged else _SAMPLE_COLUMNS
        )
        return whole and 0 < values[Kind.NUMBER] == values.total() - values[Kind.GAP]

    def _is_damaged_data(self, row: Row, kinds: list[Kind]) -> bool:
        """True for a row of data with a typo, which must be reported and not dropped as a title."""
        if self.time is None:
            if self.width == 1:
                return self._is_lone_gap(row) or (
                    not is_blank(row) and (kinds[0] is Kind.GAP or row[0].strip()[0].isdigit())
                )
            gaps = len(row) == self.width and set(kinds) == {Kind.GAP} and not is_blank(row)
            return gaps or (len(row) > 1 and kinds[0] is Kind.NUMBER)
        date_cell = row[self.time].strip() if self.time < len(row) else ""
        if not date_cell and any(kinds[n] is Kind.CLOCK for n in self._clocks if n < len(kinds)):
            return True
        return (
            bool(re.match(r"\d+\D+\d+\D+\d", date_cell))
            and self._value_kinds(kinds)[Kind.NUMBER] > 0
        )

    def _find_start(self, header: bool | None, source: str) -> int:
        """Return the index of the first row of data.

        That is the start of the first run of data rows that is not metadata. It moves up over
        damaged rows, and down past a header made of numbers.
        """
        rows = [
            n for n, row in enumerate(self._head) if not is_blank(row) or self._is_lone_gap(row)
        ]
        runs = [
            (is_data, list(run))
            for is_data, run in groupby(rows, lambda n: self._is_data(self._kinds[n]))
        ]
        first = next((n for n, (is_data, _) in enumerate(runs) if is_data), None)
        if first is None:
            raise no_data_error(source, self._head)
        while self._is_preamble(runs, first):
            first += 2
        at = rows.index(runs[first][1][0])
        while at and self._belongs_to_body(rows[at - 1], has_row_above=at > 1):
            at -= 1
        if header is False:
            return rows[at]
        names_above = at > 0 and len(self._head[rows[at - 1]]) >= self.width - 1
        if (header and not names_above) or self._is_numbered_header(rows[at:], names_above):
            at += 1
        if at == len(rows):
            raise no_data_error(source, self._head)
        return rows[at]

    def _is_preamble(self, runs: list[tuple[bool, list[int]]], at: int) -> bool:
        """True if run `at` only looks like data, as a site's coordinates above the header do.

        `runs` alternate between data and other rows, each as (is data, row indices).
        """
        if at + 2 >= len(runs) or len(runs[at][1]) > _MAX_PREAMBLE_ROWS:
            return False
        above = [self._head[n] for _, run in runs[:at] for n in run]
        firsts = self._head[runs[at][1][0]], self._head[runs[at + 2][1][0]]
        # If a header repeats, even one of numbers, these are blocks of data.
        if firsts[0] == firsts[1] or self._head[runs[at + 1][1][-1]] in above:
            return False
        return any(
            self._head[n] not in above
            and self._value_kinds(self._kinds[n])[Kind.TEXT]
            > self._value_kinds(self._kinds[n])[Kind.NUMBER]
            and (self.time is not None or (self.width > 1 and Kind.NUMBER not in self._kinds[n]))
            for n in runs[at + 1][1]
        )

    def _belongs_to_body(self, n: int, has_row_above: bool) -> bool:
        """True if row `n`, just above the data, is a damaged row of data and not the header."""
        row, kinds = self._head[n], self._kinds[n]
        if len(row) < self.width:
            return False
        if self.time is None and Kind.TEXT in kinds:
            # Names may be whole numbers, but hardly fractions.
            fractions = sum(
                bool(re.search(r"(?:^| )-?\d+[.,]\d+$", cell)) for cell in row[: len(kinds)]
            )
            if 2 * fractions >= max(len(self._numbers), 1) and (has_row_above or self.width > 2):
                return True
            if not has_row_above or self._head[n][:2] == ["path", "time"]:
                return False
        if self.width == 1 and not has_row_above:
            return row[0].strip().lower() in self._gap_words - {"x", "m", "mm"}
        return self._is_damaged_data(row, kinds)

    def _is_numbered_header(self, rows: list[int], names_above: bool) -> bool:
        """True if the first of `rows` is a header of numbers: `0,1,2` or `Country,2020,2021`."""
        if self.time is not None or len(rows) < 2:
            return False
        first, second = ([cell.strip() for cell in self._head[n]] for n in rows[:2])
        counts = [int(cell) for cell in first if re.fullmatch(r"\d{1,5}", cell, re.ASCII)]
        if _are_years(first) and not _are_years(second):
            return True
        if not counts or counts != list(range(counts[0], counts[0] + len(counts))):
            return False
        # Hours or months across the page, unless the rows below count on in the same way.
        below = [int(cell) for cell in second if re.fullmatch(r"\d{1,5}", cell, re.ASCII)]
        counts_on = len(below) > 3 and below[-3:] == list(range(below[-3], below[-3] + 3))
        if (
            len(counts) >= _MIN_NUMBERED_TIMES
            and counts[0] <= 1
            and not first[0].isdigit()
            and not counts_on
        ):
            return True
        if names_above or counts[0] != 0 or len(counts) < len(first) - 1:
            return False
        whole_numbers = any(cell.strip().isdigit() for n in rows[1:] for cell in self._head[n])
        return (
            len(counts) >= _MIN_NUMBERED_NAMES
            or (not first[0] and second[0] != "")
            or not whole_numbers
        )


def _are_years(row: Row) -> bool:
    """True for a label followed by years, or days such as 20240131, that only rise or only fall."""
    numbers = [cell for cell in row if kind_of(cell) is Kind.NUMBER]
    if not all(re.fullmatch(r"(?:18|19|20)\d\d(?:[01]\d[0-3]\d)?", cell) for cell in numbers):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(numbers)}
    is_even = steps in ({1}, {-1}) or (
        len(numbers) >= _MIN_UNEVEN_YEARS and (min(steps) > 0 or max(steps) < 0)
    )
    return is_even and not row[0].isdigit()


def _commonest_kind(kinds: Sequence[Kind]) -> Kind:
    """The commonest kind, gaps aside. A tie goes to the later rows."""
    counts = Counter(kind for kind in reversed(kinds) if kind is not Kind.GAP)
    return counts.most_common(1)[0][0] if counts else Kind.GAP


def no_data_error(source: str, head: Sequence[Row]) -> TsganError:
    """Build the error for a file without data."""
    first = [", ".join(row) for row in head if not is_blank(row)][:1]
    begins = f" It begins with {quote_some(first)}." if first else ""
    return TsganError(
        f"{source} holds no rows of numbers.{begins} Check that it is the right export."
    )
