"""The AR(3) study of Jones, Poudevigne-Durance and Qin (2022, section 3), with its figures.

Each column of `data=ar3` is one fit. Its synthetic series are scored against the complete training
rows, whatever `data.missing` hid from the model.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.sources.ar3 import COEFFICIENTS, NOISE_SD, run_autoregression
from tsgan_lab.inference import blow_up
from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.methods.mawgan.likeness import (
    coefficient_score,
    fit_autoregression,
    likeness,
    nearest_distance,
)
from tsgan_lab.randomness import derive_seed
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import legend_below, panels
from tsgan_lab.report.sections import SECTIONS

_PATHS = 100  # synthetic series per fit, as in the paper
_MAX_ROWS = 200  # limits the cost, since Likeness compares every pair of windows
_ORDER = len(COEFFICIENTS)
_DIED_OUT = 0.2  # a series has died out if its last third has less than this share of the real sd
_REFERENCES = {"fitted_ar": ("fitted AR(3)", "#e08214"), "true": ("true process", TRUTH_COLOUR)}
_HEADINGS = {
    "likeness": "Likeness, mean",
    "likeness_95": "± 95 %",
    "coefficient_score": "coefficient score, mean",
    "coefficient_score_95": "± 95 % ",
    "median_coefficient_score": "median",
    "nearest_window": "nearest window",
    "blew_up": "share blown up",
    "died_out": "share died out",
}

Summary = dict[str, float]


@SECTIONS.register("ar3_study")
def ar3_study(evidence: Evidence) -> Section | None:
    dataset, seed = evidence.dataset, evidence.test.seed
    if dataset.settings.name != "ar3":
        return None
    real, synthetic = draw_series(dataset, evidence.model, seed)
    missing = np.atleast_1d(dataset.settings.missing)
    levels = np.repeat(missing, len(real) // len(missing))
    fits = score_fits(real, synthetic)
    by_level = {float(level): summarise(fits[levels == level]) for level in np.unique(levels)}
    reference_fits = score_references(np.unique(real, axis=0), seed)
    references = {name: summarise(scores) for name, scores in reference_fits.items()}

    rows = {f"{100 * level:g} % missing": summary for level, summary in by_level.items()}
    rows |= {_REFERENCES[name][0]: summary for name, summary in references.items()}
    table = pd.DataFrame(rows).T[list(_HEADINGS)].rename(columns=_HEADINGS)
    note = (
        f"Each fit's scores are averaged over {_PATHS} synthetic series of {real.shape[1]} steps; "
        "means, medians and intervals are over the simulated real series. The AR(3) is fitted on "
        "complete data. Likeness is best at 1, but rewards copying: read it beside the distance to "
        "the nearest training window. The coefficient score is best at 0."
    )
    metrics = {f"missing_{100 * level:g}": summary for level, summary in by_level.items()}
    blew_up = np.mean([summary["blew_up"] for summary in by_level.values()])
    warnings = [f"{100 * blew_up:.2g} % of the synthetic AR(3) series blew up."] if blew_up else []
    figures = scores_figure(by_level, references), series_figure(real, synthetic, levels)
    return Section("The AR(3) study", [note, table, *figures], metrics | references, warnings)


def draw_series(dataset: Dataset, model: Fitted, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The complete training series [fit, step], and synthetic ones [fit, path, step]."""
    real = dataset.frame.to_numpy()[: min(dataset.train_end, _MAX_ROWS)].T
    # The AR(3)'s amplitude grows with time, so a model that continues a history starts early.
    origin = min(model.context, dataset.train_end)
    return real, model.on(dataset).simulate(origin, real.shape[1], _PATHS, seed).transpose(2, 0, 1)


def score_fits(real: np.ndarray, synthetic: np.ndarray) -> pd.DataFrame:
    """A row of scores for each fit, from `real` [fit, step] and `synthetic` [fit, path, step]."""
    return pd.DataFrame(_score_fit(*pair) for pair in zip(real, synthetic, strict=True))


def summarise(fits: pd.DataFrame) -> Summary:
    """The means over the rows of `score_fits`, with the half-widths of their 95 % intervals."""
    half_width = fits.sem() * stats.t.ppf(0.975, len(fits) - 1)
    return {
        **fits.mean().to_dict(),
        "likeness_95": half_width["likeness"],
        "coefficient_score_95": half_width["coefficient_score"],
        "median_coefficient_score": fits["coefficient_score"].median(),
        "series": len(fits),
    }


def _score_fit(real: np.ndarray, paths: np.ndarray) -> Summary:
    windows = sliding_window_view(real, _ORDER + 1)
    drawn = sliding_window_view(paths, _ORDER + 1, axis=1)
    return {
        "likeness": np.mean([likeness(windows, path) for path in drawn]),
        "coefficient_score": np.mean([coefficient_score(path, COEFFICIENTS) for path in paths]),
        # The median over all paths, so that one which blows up cannot pass for originality.
        "nearest_window": nearest_distance(windows, np.concatenate(drawn)),
        "blew_up": np.mean(blow_up.overshoot(paths.T, real[:, None]) > blow_up.SUSPECT),
        "died_out": np.mean(paths[:, -len(real) // 3 :].std(1) < _DIED_OUT * real.std()),
    }


def score_references(real: np.ndarray, seed: int) -> dict[str, pd.DataFrame]:
    """The scores of the true process, and of an AR(3) fitted to each real series."""
    rng = np.random.default_rng(derive_seed(seed))
    processes = {
        "fitted_ar": [fit_autoregression(series, _ORDER) for series in real],
        "true": [(COEFFICIENTS, NOISE_SD)] * len(real),
    }
    return {
        name: score_fits(
            real, np.stack([run_autoregression(*each, real.shape[1], _PATHS, rng) for each in fits])
        )
        for name, fits in processes.items()
    }


def scores_figure(by_level: dict[float, Summary], references: dict[str, Summary]) -> Figure:
    """The paper's figures 2 and 3."""
    figure, (left, right) = panels(1, 2, 3.3)
    _plot_score(left, "likeness", by_level, references)
    _plot_score(right, "coefficient_score", by_level, references)
    left.set(title="Likeness score, with 95 % intervals")
    right.set(title="AR coefficient score, with 95 % intervals", ylim=(0, None))
    legend_below(figure, left)
    return figure


def _plot_score(
    axes: Axes, score: str, by_level: dict[float, Summary], references: dict[str, Summary]
) -> None:
    for name, summary in references.items():
        (label, colour), mean, half = _REFERENCES[name], summary[score], summary[f"{score}_95"]
        axes.axhline(mean, color=colour, lw=1, ls="--", label=label)
        axes.axhspan(
            mean - np.nan_to_num(half), mean + np.nan_to_num(half), color=colour, alpha=0.1
        )
    table = pd.DataFrame(by_level).T
    points = 100 * table.index, table[score], table[f"{score}_95"]
    axes.errorbar(*points, fmt="o-", color=MODEL_COLOUR, capsize=3, label="model")
    axes.set(xlabel="training values missing, in %")


def series_figure(real: np.ndarray, synthetic: np.ndarray, levels: np.ndarray) -> Figure:
    """The paper's figure 1."""
    shown = min(2, len(real))
    figure, axes = panels(shown, 2, 1.9)
    for fit in range(shown):
        left, right = axes[2 * fit : 2 * fit + 2]
        right.sharey(left)
        left.plot(real[fit], color=TRUTH_COLOUR, lw=1)
        right.plot(synthetic[fit, 0], color=MODEL_COLOUR, lw=1)
        left.set(title="A simulated AR(3) series")
        right.set(title=f"Synthetic, learnt with {100 * levels[fit]:g} % of it missing")
    return figure
