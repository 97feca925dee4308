"""The figures of the realism report."""

import numpy as np
from matplotlib.figure import Figure

from tsgan_lab.evaluation.realism import traits
from tsgan_lab.evaluation.realism.audit import Audit
from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR
from tsgan_lab.report.plots import ACCENT_COLOUR, legend_below, panels, short

COLOURS = {"real": TRUTH_COLOUR, "synthetic": MODEL_COLOUR, "copula": ACCENT_COLOUR}
_SHOWN_COLUMNS, _SHOWN_STEPS = 4, 200  # of the example windows
_WINDOW_SPACING = 1.15  # from the start of one example to the next, in window lengths
_PCA_WINDOWS = 800  # points a side


def side_by_side(windows: dict[str, np.ndarray], columns: list[str]) -> Figure:
    """The first few windows of each side, which come in random order, laid end to end."""
    shown = np.unique(np.linspace(0, len(columns) - 1, _SHOWN_COLUMNS).astype(int))
    figure, all_axes = panels(len(shown), 2, height=1.5 if len(shown) > 1 else 2.5)
    length = windows["real"].shape[1]
    for row, column in enumerate(shown):
        left, right = all_axes[2 * row : 2 * row + 2]
        right.sharey(left)
        for axes, side in ((left, "real"), (right, "synthetic")):
            for number, window in enumerate(windows[side][: max(2, _SHOWN_STEPS // length)]):
                steps = np.arange(length) + number * _WINDOW_SPACING * length
                axes.plot(steps, window[:, column], color=COLOURS[side], lw=1)
            axes.set(xticks=[], title=f"{side.capitalize()} windows" if row == 0 else "")
        left.set_ylabel(short(columns[column], 18))
    return figure


def pca_and_distances(audit: Audit) -> Figure:
    """Both sides on the real windows' first two principal components, and the nearest distances.

    The second panel subtracts each window's mean first, which leaves its shape.
    """
    figure, (levels, shapes, nearest) = panels(1, 3, height=3.1)
    sd = np.maximum(audit.windows["real"].std((0, 1)), 1e-30)
    sides = {side: audit.windows[side][:_PCA_WINDOWS] / sd for side in ("real", "synthetic")}
    centred = {side: windows - windows.mean(1, keepdims=True) for side, windows in sides.items()}
    for axes, title, windows in ((levels, "PCA", sides), (shapes, "PCA without levels", centred)):
        real = windows["real"].reshape(len(windows["real"]), -1)
        directions = np.linalg.svd(real - real.mean(0), full_matrices=False)[2][:2]
        for side, each in windows.items():
            points = (each.reshape(len(each), -1) - real.mean(0)) @ directions.T
            axes.plot(*points.T, ".", color=COLOURS[side], ms=3, alpha=0.35, mew=0)
        axes.set(title=title, xlabel="first component", ylabel="second")
    for side, distances in audit.nearest.items():
        shares = np.linspace(0, 1, len(distances))
        nearest.plot(np.sort(distances), shares, color=COLOURS[side], label=side)
    nearest.set(
        title="Nearest real window", xlabel="distance in sds", ylabel="share", xlim=(0, None)
    )
    legend_below(figure, nearest)
    return figure


def stylised_facts(audit: Audit) -> Figure:
    """The tails of the moves, their volatility clustering, and their cross-correlation."""
    several = len(audit.columns) > 1
    figure, (tails, clustering, *cross) = panels(1, 2 + several, height=3.0)
    real = audit.windows["real"]
    unit = np.maximum(np.abs(np.diff(real, axis=1)).mean((0, 1)), 1e-30)
    shares = np.logspace(-0.05, -3.5, 60)  # exceedance probabilities, from 0.9 to 0.0003
    for side, windows in audit.windows.items():
        sizes = np.abs(np.diff(windows, axis=1)) / unit
        tails.semilogy(np.quantile(sizes, 1 - shares), shares, color=COLOURS[side], label=side)
        tails.yaxis.set_major_formatter("{x:g}")  # the default is a formula, and those are off
        by_lag = traits.clustering(windows).mean(1)
        clustering.plot(np.arange(len(by_lag)) + 1, by_lag, ".-", color=COLOURS[side])
        for axes in cross if side != "real" else []:
            pairs = traits.move_correlations(real), traits.move_correlations(windows)
            axes.plot(*pairs, ".", color=COLOURS[side])
    tails.set(title="Tails", xlabel="size of a move, in mean real moves", ylabel="share above")
    tails.yaxis.set_major_formatter("{x:g}")
    tails.minorticks_off()
    clustering.set(title="Volatility clustering", xlabel="lag", ylabel="ACF of move sizes")
    for axes in cross:
        axes.axline((0, 0), slope=1, color=TRUTH_COLOUR, lw=0.8)
        axes.set(title="Correlation of moves, by pair", xlabel="real", ylabel="drawn")
    legend_below(figure, tails)
    return figure
