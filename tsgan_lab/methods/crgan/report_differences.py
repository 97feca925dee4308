"""Joint distributions of x(t + n) - x(t) in free runs (Yeo, Li and Gifford 2022, figures 9, 10)."""

import math
from itertools import combinations

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from tsgan_lab.losses.mmd import squared_mmd
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import legend_below, panels, short
from tsgan_lab.report.sections import SECTIONS

RIVAL = "gaussian_rnn"
_ORDERS = (1, 2, 5, 10, 20, 30, 50)  # the values of n at which the MMD is taken
_SHOWN_ORDER = 10  # the n of the density plots, if the horizon allows
_COLUMNS = 3  # the most that are compared; each pair gets a row of plots
_MAX_CELLS = 1_500_000  # values drawn from each model; limits the cost
_BLOCK, _MAX_BLOCKS = 1000, 30  # the MMD's cost is quadratic, so it is taken on blocks of points
_MIN_POINTS = 100  # an order with fewer differences is left out


def differences_of(runs: np.ndarray, order: int) -> np.ndarray:
    """Runs [run, step, column] → every complete difference, [point, column], shuffled."""
    points = (runs[:, order:] - runs[:, :-order]).reshape(-1, runs.shape[2])
    points = points[np.isfinite(points).all(1)]
    return points[np.random.default_rng(order).permutation(len(points))]


def block_mmd(real: np.ndarray, fake: np.ndarray) -> float:
    """The unbiased squared MMD of two samples [point, column], averaged over blocks of points.

    Each column is divided by the real sample's sd, as in equation 49.
    """
    count = min(len(real), len(fake), _BLOCK * _MAX_BLOCKS)
    if count < _MIN_POINTS:
        return math.nan
    unit = np.where(real.std(0) > 0, real.std(0), 1.0)
    reals, fakes = (
        torch.from_numpy(points[:count] / unit).float().tensor_split(math.ceil(count / _BLOCK))
        for points in (real, fake)
    )
    pairs = zip(reals, fakes, strict=True)
    return float(np.mean([squared_mmd(one, other, 1.0, unbiased=True) for one, other in pairs]))


def _runs(evidence: Evidence, columns: list[int]) -> dict[str, np.ndarray]:
    """The real rows after the test origins, and each model's paths: [run, step, column] by name."""
    test, dataset = evidence.test, evidence.dataset
    runs = {"real": test.truth()[..., columns]}
    cells = len(test.origins) * test.horizon * dataset.frame.shape[1]
    paths = min(8, max(1, _MAX_CELLS // cells))
    for name in dict.fromkeys([evidence.name, RIVAL]):
        if name in evidence.models:
            predictor = evidence.models[name].on(dataset)
            samples = predictor.draw(test.origins, test.horizon, paths, test.seed)[..., columns]
            runs[name] = samples.reshape(-1, test.horizon, len(columns))
    return runs


@SECTIONS.register("differences")
def differences(evidence: Evidence) -> Section | None:
    frame = evidence.dataset.frame
    columns = np.flatnonzero(evidence.dataset.test.std() > 0)[:_COLUMNS].tolist()
    if not columns:
        return None
    runs = _runs(evidence, columns)
    orders = [
        order
        for order in _ORDERS
        if order < evidence.test.horizon and len(differences_of(runs["real"], order)) >= _MIN_POINTS
    ]
    if not orders:
        return None
    mmd: dict[str, list[float]] = {name: [] for name in runs if name != "real"}
    for order in orders:
        real = differences_of(runs["real"], order)
        for name, values in mmd.items():
            values.append(block_mmd(real, differences_of(runs[name], order)))
    metrics: dict[str, object] = {"orders": orders, "mmd": mmd}
    relative = None
    if RIVAL in mmd and evidence.name != RIVAL:
        # An unbiased MMD can be 0 or negative, and a ratio to that has no meaning.
        rival = np.array(mmd[RIVAL])
        relative = np.maximum(mmd[evidence.name], 0) / np.where(rival > 0, rival, np.nan)
        metrics["relative_mmd"] = relative.tolist()
    shown = max(order for order in orders if order <= _SHOWN_ORDER)
    names = [short(frame.columns[column], 20) for column in columns]
    note = (
        f"Changes over n steps within free runs, of {', '.join(names)}. The MMD is the unbiased "
        "squared one, so a perfect model scatters around 0."
    )
    figures = densities_figure(runs, shown, names), _mmd_figure(orders, mmd, relative)
    return Section("Differences over several steps", [note, *figures], metrics)


def densities_figure(runs: dict[str, np.ndarray], order: int, names: list[str]) -> Figure:
    """Joint densities for each pair of columns; for a single column, of its level and change."""
    labels = [f"{order}-step change of {name}" for name in names]
    points = {name: differences_of(each, order) for name, each in runs.items()}
    if len(names) == 1:
        labels.insert(0, names[0])
        for name, each in runs.items():
            joint = np.concatenate([each[:, :-order], each[:, order:] - each[:, :-order]], -1)
            points[name] = joint[np.isfinite(joint).all(-1)]
    low, high = np.quantile(points["real"], [0.002, 0.998], axis=0)
    margin = np.where(high > low, 0.1 * (high - low), 1.0)
    edges = np.linspace(low - margin, high + margin, 61).T
    pairs = list(combinations(range(len(labels)), 2))
    figure, all_axes = panels(len(pairs), len(points))
    for row, (i, j) in enumerate(pairs):
        top = None
        for column, (name, each) in enumerate(points.items()):
            counts = np.histogram2d(each[:, i], each[:, j], (edges[i], edges[j]))[0]
            density = gaussian_filter(counts.T / max(1, len(each)), 1.0)
            top = top or density.max()  # the real rows set the colour scale
            axes = all_axes[row * len(points) + column]
            axes.pcolormesh(edges[i], edges[j], density**0.5, cmap="Blues", vmin=0, vmax=top**0.5)
            axes.set(title=name if row == 0 else "", xlabel=labels[i], ylabel=labels[j])
    return figure


def _mmd_figure(
    orders: list[int], mmd: dict[str, list[float]], relative: np.ndarray | None
) -> Figure:
    figure, (absolute, *others) = panels(1, 1 if relative is None else 2)
    for name, values in mmd.items():
        absolute.plot(orders, values, "o-", ms=3, label=name)
    absolute.axhline(0, color="k", ls=":")
    absolute.set(title="MMD from the real differences", xlabel="n")
    if relative is not None:
        others[0].plot(orders, relative, "o-", ms=3)
        others[0].axhline(1, color="k", ls=":")
        others[0].set(title="Relative to the Gaussian RNN's", xlabel="n", ylim=(0, None))
    legend_below(figure, absolute)
    return figure
