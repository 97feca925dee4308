"""Name the columns from the rows above the data."""

import re
from collections.abc import Sequence
from itertools import pairwise

from tsgan_lab.data.reading.cells import Kind, kind_of
from tsgan_lab.data.reading.layouts.body import Layout, Row, is_blank
from tsgan_lab.data.reading.names import suggests_time
from tsgan_lab.data.reading.notes import log, quote_some
from tsgan_lab.data.writing import undo_spreadsheet_safe

_UNIT = re.compile(
    r"[(\[].*[)\]]|(?:in )?(?:[kMGT]?(?:Wh?|VAr?h?|V|A)|%|°.?|deg ?[CF]?|[CFK]|[ckm]?m[²³23]?|h?Pa"
    r"|mbar|Hz|kg|t|EUR|USD|GBP|ct|[€$£]|-)(?:/\S+)?|"
)
_MOST_ROWS = 12


def column_names(above: Sequence[Row], layout: Layout) -> list[str] | None:
    """The names, "" where a column has none; None if no row above the data is a header."""
    if above and list(above[-1][:2]) == ["path", "time"]:
        return [undo_spreadsheet_safe(name) for name in above[-1]]
    block = _header_rows(above, layout)
    if not block:
        if lines := [" ".join(row).strip() for row in above if not is_blank(row)]:
            log.info(f"Left out above the table: {quote_some(lines, 2)}.")
        return None
    if len(block) == 1:
        return block[0]
    width = max(len(row) for row in block)
    block = [row + [""] * (width - len(row)) for row in block]
    values = [n for n in range(layout.first_value, width) if any(row[n] for row in block)]
    # Rows of metadata may be wider than the table, which is then padded to match.
    held = [n for n in values if n in layout.filled or block[-1][n]]
    is_padded = bool(held) and all(block[-1][n] for n in held)
    if is_padded and len(held) < len(values):
        block, values = [row[: held[-1] + 1] for row in block], held
    named = [row for row in block if not all(_UNIT.fullmatch(row[n]) for n in values)] or block
    time = layout.time or 0

    def rank(row: list[str]) -> tuple[bool, bool, int]:
        is_text = all(kind_of(row[n]) in (Kind.TEXT, Kind.GAP) for n in values[:20])
        return (
            is_text,
            suggests_time(row[time]),
            -sum(bool(_UNIT.fullmatch(row[n])) for n in values),
        )

    whole = [row for row in named if len({row[n] for n in values} - {""}) == len(values)]
    if whole:
        best = max(reversed(whole), key=rank)
        # pandas puts the name of the time column on a row of its own.
        names = [
            name or next((r[n] for r in reversed(block) if r[n]), "") for n, name in enumerate(best)
        ]
        if not suggests_time(names[time]):
            own = [r for r in block if layout.time is not None or not r[layout.last_value]]
            labels = (r[time] for r in own if not re.search(r"\d{4}", r[time]))  # no dated title
            names[time] = next(filter(suggests_time, labels), names[time])
    else:
        names = _join_levels(named, values)
    if others := [" ".join(row).strip() for row in block if whole and row is not best]:
        log.info(f"Left out of the header: {quote_some(others, 2)}.")
    return names


def labelled_rows(above: Sequence[Row], names: Sequence[str]) -> dict[str, list[str]]:
    """The rows above the data that begin with a label, such as "tariff", and span the table."""
    rows = {}
    for row in above[-_MOST_ROWS * 4 :]:
        cells = [undo_spreadsheet_safe(cell.strip()) for cell in row[: len(names)]]
        if len(cells) == len(names) > 1 and cells[0] and any(cells[1:]):
            # A cell that is merged over several columns is part of each one's name.
            spread = zip(cells, _filled_right(cells), names, strict=True)
            rows[cells[0]] = [
                own or (left if left in name.split() or name.startswith(f"{left} ") else "")
                for own, left, name in spread
            ]
    return rows


def _header_rows(above: Sequence[Row], layout: Layout) -> list[list[str]]:
    block: list[list[str]] = []
    for row in reversed(above):
        cells = [undo_spreadsheet_safe(" ".join(cell.strip().splitlines())) for cell in row]
        if not any(cell.strip("-=_+ ") for cell in cells):
            if is_blank(row) and any(all(names[layout.first_value :][:1]) for names in block):
                break
            continue
        if cells[0].startswith("#") and (cells[0] != "#" or len(cells) > layout.width):
            if block and layout.time is None and len(cells) != layout.width:
                break
            cells[0] = cells[0].lstrip("# ")
            cells = cells[1:] if len(cells) > layout.width and not cells[0] else cells
        if _may_name_columns(cells, layout, is_lowest=not block):
            block.insert(0, cells)
        elif block:
            break
        if len(block) == _MOST_ROWS:
            break
    full = [row for row in block if len(row) >= layout.width]
    return full or block[-1:]


def _may_name_columns(cells: list[str], layout: Layout, is_lowest: bool) -> bool:
    over_values = cells[min(layout.first_value, len(cells) - 1) :]
    if len(cells) < layout.width - 1 or not any(over_values):
        return False
    if layout.width == 1 or any(cells[1:]) or suggests_time(cells[0]):
        return True
    # A lone cell is a title, unless there is only one column for it to name.
    return is_lowest and (layout.last_value == 0 or len(cells) == layout.width - 1)


def _join_levels(block: list[list[str]], values: list[int]) -> list[str]:
    """Join a header whose rows tell the columns apart only together. Merged cells run right."""
    first = values[0]
    levels = [
        # A row that repeats its cells has none merged.
        row
        if any(a and a == b for a, b in pairwise(row))
        else row[:first] + _filled_right(row[first:])
        for row in block[:-1]
    ] + block[-1:]
    telling = [row for row in levels if len({row[n] for n in values}) > 1] or levels[-1:]
    if not all(any(row[n] for row in telling) for n in values):
        telling = [row for row in levels if row not in telling][-1:] + telling
    times = [next((row[n] for row in reversed(block) if row[n]), "") for n in range(first)]
    return times + [
        " ".join(filter(None, parts)) for parts in list(zip(*telling, strict=True))[first:]
    ]


def _filled_right(cells: list[str]) -> list[str]:
    filled = list(cells)
    for position in range(1, len(filled)):
        filled[position] = filled[position] or filled[position - 1]
    return filled
