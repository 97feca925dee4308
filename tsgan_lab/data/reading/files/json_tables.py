"""Find and read a table anywhere inside a JSON or JSON Lines document."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from tsgan_lab.data.reading import limits
from tsgan_lab.data.reading.cells import cell_to_text
from tsgan_lab.data.reading.names import make_distinct
from tsgan_lab.data.reading.table import RowLocations, Table
from tsgan_lab.errors import TsganError

Columns = dict[str, list[Any]]
# The search for tables goes this deep into the document.
_MAX_DEPTH = 6

# It enters this many children of a node, so that it does not visit each record of a long list.
_MAX_CHILDREN = 100
# A key that starts with a digit is a date if it is as long as 20240131.
_MIN_DATE_LENGTH = 8


def is_json(text: bytes) -> bool:
    return bool(re.match(rb'\s*(?:\{\s*["}]|\[\s*(?:[\[{\]"]|-?[\d.]+\s*,))', text))


def read_json(text: bytes, source: str) -> Table:
    """Read the document's longest table; among equals, the widest."""
    tables = _tables(_parse(text, source), source, _MAX_DEPTH)
    columns = max(
        tables, key=lambda table: (len(next(iter(table.values()))), len(table)), default=None
    )
    if columns is None:
        raise TsganError(f"{source} is JSON without a list of values in it. Export the data again.")
    cells = [
        pa.array([cell_to_text(cell) or None for cell in column], pa.string())
        for column in columns.values()
    ]
    locations = RowLocations.of(source, range(1, len(cells[0]) + 1), "entry")
    return Table(make_distinct([name.strip() for name in columns]), cells, locations)


def _parse(text: bytes, source: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split(b"\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise TsganError(f"{source} is not valid JSON: {error}. Download it again.") from error


def _tables(node: Any, source: str, depth: int) -> Iterator[Columns]:
    """Yield every table in `node` and below it."""
    if not depth or not node or not isinstance(node, list | dict):
        return
    children = list(node.values()) if isinstance(node, dict) else node
    if table := _from_list(node, source) if isinstance(node, list) else _from_mapping(node, source):
        yield table
    for child in children[:_MAX_CHILDREN]:
        # The rows of a list of lists are no tables of their own.
        if not (isinstance(node, list) and _is_flat_list(child)):
            yield from _tables(child, source, depth - 1)


def _is_flat_list(node: Any) -> bool:
    return isinstance(node, list) and not any(isinstance(cell, list | dict) for cell in node)


def _from_list(items: list[Any], source: str) -> Columns:
    """Read `[1, 2]`, `[{"t": …, "load": …}, …]`, or `[[time, value], …]` as SMARD writes it."""
    if _is_flat_list(items):
        return {"value": items}
    if all(isinstance(item, dict) for item in items):
        names = dict.fromkeys(name for item in items for name in item)
        limits.check_shape(len(items), len(names), source)
        return {name: [item.get(name) for item in items] for name in names}
    if all(_is_flat_list(item) and len(item) == len(items[0]) for item in items):
        limits.check_shape(len(items), len(items[0]), source)
        labels = ["time", "value"] if len(items[0]) == 2 else map(str, range(len(items[0])))
        return dict(zip(labels, map(list, zip(*items, strict=True)), strict=True))
    return {}


def _from_mapping(node: dict[str, Any], source: str) -> Columns:
    """Read an object in one of these shapes, tried in this order.

    {"columns": […], "index": […], "data": [[…], …]}
    {"time": […], "load": […]}
    {"2024-01-31": {"load": 1}, …}
    {"load": {"2024-01-31": 1, …}}
    {"2024-01-31": 1, …}
    """
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        columns = _from_list(node["data"], source).values()
        named = dict(zip(map(str, node["columns"]), columns, strict=False))
        index = node.get("index")
        return (
            {"": index, **named}
            if _is_flat_list(index) and index and len(index) == len(node["data"])
            else named
        )
    if lists := {name: cells for name, cells in node.items() if _is_flat_list(cells) and cells}:
        longest = max(map(len, lists.values()))
        return {name: cells for name, cells in lists.items() if len(cells) == longest}
    if all(isinstance(child, dict) and child for child in node.values()):
        if all(name[:1].isdigit() and len(name) >= _MIN_DATE_LENGTH for name in node):
            return {"time": list(node), **_from_list(list(node.values()), source)}
        times = list(dict.fromkeys(time for child in node.values() for time in child))
        if all(time[:1].isdigit() for time in times):
            limits.check_shape(len(times), len(node), source)
            return {"": times} | {
                name: [child.get(t) for t in times] for name, child in node.items()
            }
    if all(name[:1].isdigit() and not isinstance(cell, list | dict) for name, cell in node.items()):
        return {"time": list(node), "value": list(node.values())}
    return {}
