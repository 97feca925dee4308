"""Named datasets and simulators: functions of plain settings that return a series."""

import pandas as pd

from tsgan_lab.registry import Registry

# Called as `function(**settings)` from `data.source`. `Registry` has an example.
SOURCES: Registry[pd.DataFrame] = Registry("data source", "data/sources/*.py")
