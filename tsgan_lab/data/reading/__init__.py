"""Read a user's file or table into a regular time series.

`read_series` is the entry point, and `pipeline.py` runs the stages in this order:

1. `files`: unpack, decode and split each file into a `Table` of cells.
2. `layouts`: find the header and the data, and reshape the table so that each row has one time.
3. `times`: choose the time column, and parse it.
4. `values`: parse the numbers, and pair them with their times and ids as `Records`. Ids, row
   counters and second times are left out.

Then `times` places the records in a time zone, `values` pivots them to one column per series, and
`times` puts the rows on a regular grid.

All stages share `table`, `cells` (what one cell looks like), `names` (what a column's name
suggests), `options`, `limits` and `notes` (the log). A gap is a missing value. A position is a
column's index in its table. Wall time is local time without a zone.

A format is decided from a whole column, never cell by cell. What stays ambiguous is refused, or
read with a warning, and the message names the option that settles it. The heuristics' thresholds
and sample sizes were chosen by trial, unless their comment derives them.
"""

from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.panel import Panel
from tsgan_lab.data.reading.series import Source, read_panel, read_series

__all__ = ["Panel", "ReadOptions", "Source", "read_panel", "read_series"]
