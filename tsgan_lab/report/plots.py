"""Figures that several parts of a report, and TensorBoard, share."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.inference.fan import draw_fan
from tsgan_lab.inference.predictor import Predictor

ACCENT_COLOUR = "#e08214"  # for a third line, beside the model's and the truth's
_WIDTH = 10  # inches
_MIN_HISTORY_ROWS = 12  # shown before a fan, however short its horizon


def panels(rows: int = 1, columns: int = 1, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the report, with `height` inches a row. It never touches pyplot."""
    figure = Figure(figsize=(_WIDTH, rows * height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def short(name: str, width: int = 48) -> str:
    """The name, cut to `width` characters with an ellipsis if it is longer."""
    return name if len(name) <= width else textwrap.wrap(name, width - 1)[0] + "…"


def legend_below(figure: Figure, axes: Axes) -> None:
    """Put the legend of `axes` in one row under the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=max(1, len(labels)))


def first_row_shown(origin: int, horizon: int) -> int:
    """Where the real series starts in a fan chart: about half a horizon before the origin."""
    return max(0, origin - max(_MIN_HISTORY_ROWS, horizon // 2))


def fan_grid(predictor: Predictor, backtest: Backtest, picks: list[tuple[str, int, int]]) -> Figure:
    """A fan against the truth for each (title, origin, column) of `picks`."""
    frame, horizon = backtest.dataset.frame, backtest.horizon
    across = min(2, len(picks))
    figure, all_axes = panels(math.ceil(len(picks) / across), across)
    for axes in all_axes[len(picks) :]:
        axes.set_visible(False)
    for axes, (title, origin, column) in zip(all_axes, picks, strict=False):
        samples = predictor.draw(np.array([origin]), horizon, backtest.paths, backtest.seed)
        real = frame.iloc[first_row_shown(origin, horizon) : origin + horizon, column]
        draw_fan(axes, frame.index[origin : origin + horizon], samples[:, 0, :, column], real)
        axes.set(title=title, ylabel=short(frame.columns[column], 36))
    legend_below(figure, all_axes[0])
    return figure
