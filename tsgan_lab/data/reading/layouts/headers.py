"""Name the columns from the rows above the data."""

import re
from collections.abc import Sequence
from itertools import pairwise

from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.layouts.body import Row, RowProfile, is_blank
from tsgan_lab.data.reading.names import suggests_time
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.writing import undo_spreadsheet_safe

# A cell that holds only a unit, or nothing: "[MW]", "kWh", "°C", "EUR/MWh".
_UNIT = re.compile(
    r"[(\[].*[)\]]|(?:in )?(?:[kMGT]?(?:Wh?|VAr?h?|V|A)|%|°.?|deg ?[CF]?|[CFK]|[ckm]?m[²³23]?|h?Pa"
    r"|mbar|Hz|kg|t|EUR|USD|GBP|ct|[€$£]|-)(?:/\S+)?|"
)
# A header has at most this many rows.
_MAX_HEADER_ROWS = 12
# Rows above the data that are searched for attributes.
_MAX_LABELLED_ROWS = 48

# Cells of a header row that are checked for being text.
_SAMPLE_COLUMNS = 20


def column_names(above: Sequence[Row], profile: RowProfile) -> list[str] | None:
    """Return the columns' names, with "" for a nameless one; or None if there is no header.

    Of several header rows, one that gives each value column a name of its own is taken. Text wins
    over numbers, then a row that names the time column, then the fewest units, then the lowest row.
    If no row does so alone, the rows are joined.
    """
    if above and list(above[-1][:2]) == ["path", "time"]:
        return [undo_spreadsheet_safe(name) for name in above[-1]]
    block = _header_rows(above, profile)
    if not block:
        if lines := [" ".join(row).strip() for row in above if not is_blank(row)]:
            log.info(f"Left out above the table: {quote_some(lines, 2)}.")
        return None
    if len(block) == 1:
        return block[0]
    width = max(len(row) for row in block)
    block = [row + [""] * (width - len(row)) for row in block]
    values = [n for n in range(profile.first_value, width) if any(row[n] for row in block)]
    # Rows of metadata may be wider than the table, which is then padded to match.
    in_use = [n for n in values if n in profile.filled or block[-1][n]]
    is_padded = bool(in_use) and all(block[-1][n] for n in in_use)
    if is_padded and len(in_use) < len(values):
        block, values = [row[: in_use[-1] + 1] for row in block], in_use
    named = [row for row in block if not all(_UNIT.fullmatch(row[n]) for n in values)] or block
    time = profile.time or 0

    def rank(row: list[str]) -> tuple[bool, bool, int]:
        is_text = all(kind_of(row[n]) in (Kind.TEXT, Kind.GAP) for n in values[:_SAMPLE_COLUMNS])
        return (
            is_text,
            suggests_time(row[time]),
            -sum(bool(_UNIT.fullmatch(row[n])) for n in values),
        )

    complete = [row for row in named if len({row[n] for n in values} - {""}) == len(values)]
    if complete:
        best = max(reversed(complete), key=rank)
        # pandas puts the name of the time column on a row of its own.
        names = [
            name or next((r[n] for r in reversed(block) if r[n]), "") for n, name in enumerate(best)
        ]
        if not suggests_time(names[time]):
            own = [r for r in block if profile.time is not None or not r[profile.last_value]]
            labels = (r[time] for r in own if not re.search(r"\d{4}", r[time]))  # no dated title
            names[time] = next(filter(suggests_time, labels), names[time])
    else:
        names = _join_levels(named, values)
    if others := [" ".join(row).strip() for row in block if complete and row is not best]:
        log.info(f"Left out of the header: {quote_some(others, 2)}.")
    return names


def labelled_rows(above: Sequence[Row], names: Sequence[str]) -> dict[str, list[str]]:
    """Return header rows such as `tariff,day,night` by their label, with a cell per column."""
    rows = {}
    for row in above[-_MAX_LABELLED_ROWS:]:
        cells = [undo_spreadsheet_safe(cell.strip()) for cell in row[: len(names)]]
        if len(cells) == len(names) > 1 and cells[0] and any(cells[1:]):
            # A cell that is merged over several columns is part of each one's name.
            spread = zip(cells, _filled_right(cells), names, strict=True)
            rows[cells[0]] = [
                own or (left if left in name.split() or name.startswith(f"{left} ") else "")
                for own, left, name in spread
            ]
    return rows


def _header_rows(above: Sequence[Row], profile: RowProfile) -> list[list[str]]:
    """Collect the header's rows, going up from the data until a title or a blank line."""
    block: list[list[str]] = []
    for row in reversed(above):
        cells = [undo_spreadsheet_safe(" ".join(cell.strip().splitlines())) for cell in row]
        if not any(cell.strip("-=_+ ") for cell in cells):
            if is_blank(row) and any(all(names[profile.first_value :][:1]) for names in block):
                break
            continue
        if cells[0].startswith("#") and (cells[0] != "#" or len(cells) > profile.width):
            if block and profile.time is None and len(cells) != profile.width:
                break
            cells[0] = cells[0].lstrip("# ")
            cells = cells[1:] if len(cells) > profile.width and not cells[0] else cells
        if _may_name_columns(cells, profile, is_lowest=not block):
            block.insert(0, cells)
        elif block:
            break
        if len(block) == _MAX_HEADER_ROWS:
            break
    full = [row for row in block if len(row) >= profile.width]
    return full or block[-1:]


def _may_name_columns(cells: list[str], profile: RowProfile, is_lowest: bool) -> bool:
    over_values = cells[min(profile.first_value, len(cells) - 1) :]
    if len(cells) < profile.width - 1 or not any(over_values):
        return False
    if profile.width == 1 or any(cells[1:]) or suggests_time(cells[0]):
        return True
    # A lone cell is a title, unless there is only one column for it to name.
    return is_lowest and (profile.last_value == 0 or len(cells) == profile.width - 1)


def _join_levels(block: list[list[str]], values: list[int]) -> list[str]:
    """Join header rows that identify the columns only together.

        ,North,,South,
        time,load,price,load,price

    gives `time`, `North load`, `North price`, `South load` and `South price`.
    """
    first = values[0]
    levels = [
        # A row that repeats its cells has none merged.
        row
        if any(a and a == b for a, b in pairwise(row))
        else row[:first] + _filled_right(row[first:])
        for row in block[:-1]
    ] + block[-1:]
    distinguishing = [row for row in levels if len({row[n] for n in values}) > 1] or levels[-1:]
    if not all(any(row[n] for row in distinguishing) for n in values):
        distinguishing = [row for row in levels if row not in distinguishing][-1:] + distinguishing
    times = [next((row[n] for row in reversed(block) if row[n]), "") for n in range(first)]
    return times + [
        " ".join(filter(None, parts)) for parts in list(zip(*distinguishing, strict=True))[first:]
    ]


def _filled_right(cells: list[str]) -> list[str]:
    """Fill each empty cell from its left, which undoes merged cells."""
    filled = list(cells)
    for position in range(1, len(filled)):
        filled[position] = filled[position] or filled[position - 1]
    return filled
