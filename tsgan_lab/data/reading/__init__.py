"""Read a user's table into a regular series."""

from tsgan_lab.data.reading.options import ReadOptions
from tsgan_lab.data.reading.panel import Panel
from tsgan_lab.data.reading.series import Source, read_panel, read_series

__all__ = ["Panel", "ReadOptions", "Source", "read_panel", "read_series"]
