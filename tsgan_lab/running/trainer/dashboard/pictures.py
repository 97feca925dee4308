"""The dashboard's images. Their margins are fixed, as a layout engine would double their cost."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR, draw_fan, style
from tsgan_lab.report.plots import short
from tsgan_lab.running.trainer.dashboard.examples import Examples, pooled_acf

# 315 × 215 pixels fill a card of TensorBoard, which would shrink a larger image without smoothing.
_DPI = 80
_SIZE = (315 / _DPI, 215 / _DPI)  # inches
_MARGINS = (0.15, 0.16, 0.82, 0.64)  # left, bottom, width and height, as shares of the figure
_SHOWN_WINDOWS = 5  # a side
_MAX_LAGS = 48
_SIDES = {"real": TRUTH_COLOUR, "generated": MODEL_COLOUR}


def pictures(examples: Examples) -> dict[str, np.ndarray]:
    """RGB images [row, column, 3] by name."""
    plots = {"1 fan": _fan, "2 paths": _windows} if examples.fan else {"2 windows": _windows}
    if examples.real.shape[1] > 2:  # two moves make the first lag
        plots["3 ACF"] = _acf
    images = {}
    with style():
        for name, plot in plots.items():
            figure = Figure(_SIZE, _DPI)
            figure.set_layout_engine("none")
            axes = figure.add_axes(_MARGINS)
            axes.locator_params(nbins=4)
            plot(axes, examples)
            figure.legend(
                loc="upper center", ncols=5, columnspacing=0.7, handlelength=1, borderpad=0
            )
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            images[name] = np.asarray(canvas.buffer_rgba())[..., :3]
    return images


def _fan(axes: Axes, examples: Examples) -> None:
    assert examples.fan is not None
    draw_fan(axes, examples.fan.index, examples.fan.samples, examples.fan.real)
    axes.set_title(short(examples.name, 36), y=1)


def _windows(axes: Axes, examples: Examples) -> None:
    """Real windows on the left, and as many generated ones on the right, on the same scale."""
    count, length, _ = examples.real.shape
    picks = np.unique(np.linspace(0, count - 1, _SHOWN_WINDOWS).astype(int))
    for place, windows in enumerate((examples.real, examples.generated)):
        side, colour = list(_SIDES.items())[place]
        steps = np.arange(length) + 1.1 * place * length
        marker = "." if length == 1 else None
        lines = axes.plot(steps, windows[picks, :, 0].T, color=colour, lw=0.9, marker=marker)
        lines[0].set_label(side)
    axes.set(xticks=[], xlabel=f"{length} steps a side")
    axes.set_title(short(examples.name, 36), y=1)


def _acf(axes: Axes, examples: Examples) -> None:
    lags = np.arange(1, min(_MAX_LAGS, examples.real.shape[1] // 2) + 1)
    marker = "." if len(lags) == 1 else None
    for (side, colour), windows in zip(_SIDES.items(), examples.standardised(), strict=True):
        for cells, dashes, label in ((windows, "-", side), (np.diff(windows, axis=1), "--", None)):
            acf = pooled_acf(cells, len(lags))
            axes.plot(lags, acf, dashes, color=colour, lw=1.1, marker=marker, label=label)
    axes.set(xlabel="lag", ylim=(-1.05, 1.05))
    axes.locator_params("x", integer=True)
    axes.set_title("ACF of values (solid) and moves (dashed)", y=1)
