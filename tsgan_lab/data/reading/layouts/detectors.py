"""The layout detectors, in the order in which they are applied."""

from collections.abc import Callable

from tsgan_lab.data.reading.layouts.blocks import drop_non_data_rows
from tsgan_lab.data.reading.layouts.leading_columns import name_date_parts
from tsgan_lab.data.reading.layouts.merged_cells import fill_merged_cells
from tsgan_lab.data.reading.layouts.unpivot import melt_time_columns, transpose_series_rows
from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.table import Table

Detector = Callable[[Table, ReadOptions], Table | None]
"""Returns the table reshaped, and logs what it did; or None if the table is not in its layout.

If the layout is ambiguous, it raises a TsganError that names the option which decides.
"""

DETECTORS: tuple[Detector, ...] = (
    drop_non_data_rows,
    fill_merged_cells,
    name_date_parts,
    melt_time_columns,
    transpose_series_rows,
)


def normalise_layout(table: Table, options: ReadOptions) -> Table:
    """Apply each detector to the result of those before it, so that layouts can combine."""
    if not table.is_own_output:
        for detector in DETECTORS:
            table = detector(table, options) or table
    return table
