"""The layouts that are known, and the one contract that they share."""

from collections.abc import Callable

from tsgan_lab.data.reading.layouts.across import series_in_rows, time_down_and_across
from tsgan_lab.data.reading.layouts.blocks import in_blocks
from tsgan_lab.data.reading.layouts.merged_cells import stated_once
from tsgan_lab.data.reading.layouts.time_columns import unnamed_parts_of_dates
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table

Detector = Callable[[Table, ReadOptions], Table | None]
"""Gives None for a table that is not in its layout. Otherwise it gives the same cells with a time
in each row and logs what it did, or raises a TsganError that names the option which decides."""

DETECTORS: tuple[Detector, ...] = (
    in_blocks,
    stated_once,
    unnamed_parts_of_dates,
    time_down_and_across,
    series_in_rows,
)


def with_times_down(table: Table, options: ReadOptions) -> Table:
    """Each detector sees what those before it have made, so layouts combine."""
    if not table.is_own_output:
        for detector in DETECTORS:
            table = detector(table, options) or table
    return table
