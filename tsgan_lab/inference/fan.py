"""The fan chart, and the style that every figure shares."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

MODEL_COLOUR = "#1f6fb4"
TRUTH_COLOUR = "#222222"
_PATH_COLOUR = "#e08214"
FIGURE_SIZE = (9, 3.6)  # inches

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a column's name must not start a formula
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "font.size": 9,
    "legend.frameon": False,
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
}


def style() -> AbstractContextManager[None]:
    return mpl.rc_context(_STYLE)


def new_axes() -> Axes:
    from matplotlib import pyplot  # it starts a GUI backend, which a caller's own axes do not need

    return pyplot.subplots(figsize=FIGURE_SIZE)[1]


def label_times(axes: Axes, index: pd.Index) -> None:
    """Label the time axis in the series' own zone, with few enough ticks for half a page."""
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(index.tz, minticks=4, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, index.tz))
    else:
        axes.locator_params("x", nbins=5, integer=True)


def draw_fan(
    axes: Axes, index: pd.Index, samples: np.ndarray, observed: pd.Series | None = None
) -> None:
    """Draw the 50 and 90 % bands, the median and three paths of `samples` [path, step]."""
    with np.errstate(invalid="ignore"):
        low, lower, median, upper, high = np.quantile(
            samples, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0, method="weibull"
        )
    # A band of a single step has no width, so it is drawn as a thick edge.
    edge = 0 if len(index) > 1 else 8
    for bottom, top, alpha, label in ((low, high, 0.18, "90 %"), (lower, upper, 0.3, "50 %")):
        axes.fill_between(index, bottom, top, color=MODEL_COLOUR, alpha=alpha, lw=edge, label=label)
    for number, path in enumerate(samples[:3]):
        axes.plot(
            index, path, color=_PATH_COLOUR, lw=0.6, alpha=0.8, label=None if number else "paths"
        )
    axes.plot(index, median, color=MODEL_COLOUR, lw=1.4, label="median")
    label_times(axes, index)
    if observed is not None:
        marker = "." if observed.hasnans else None
        axes.plot(
            observed.index, observed, color=TRUTH_COLOUR, lw=1.1, marker=marker, ms=2, label="real"
        )
