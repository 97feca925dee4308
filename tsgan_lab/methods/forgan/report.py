"""The quality checks of Korn and Ramadani 2025 (section 4), on one-step draws and on free runs."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import correlate

from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import legend_below, panels, short
from tsgan_lab.report.sections import SECTIONS

_PATHS = 10  # as in the paper's cross-correlation plot (figure 17)
_SEGMENT = 400  # rows, as in its autocorrelation plots (figures 14 and 15)
_Z_95 = 1.959964  # the 97.5 % quantile of the standard normal
# Limits on the section's cost: test rows × columns, and steps of the free run.
_MAX_CELLS = 60_000
_MAX_FREE_RUN = 2000
_COLOURS = {"real": TRUTH_COLOUR, "one step": MODEL_COLOUR, "free run": "#e08214"}


@SECTIONS.register("one_step_checks")
def one_step_checks(evidence: Evidence) -> Section:
    dataset, column, seed = evidence.dataset, evidence.lead_column, evidence.test.seed
    real = dataset.test.iloc[: max(_SEGMENT, _MAX_CELLS // dataset.frame.shape[1]), column]
    rows = dataset.validation_end + np.arange(len(real))
    steps = evidence.predictor.draw(rows, 1, _PATHS, seed)[:, :, 0, column]
    free = evidence.predictor.simulate(int(rows[0]), min(len(real), _MAX_FREE_RUN), 1, seed)
    series = {"real": real.to_numpy(), "one step": steps[0], "free run": free[0, :, column]}
    note = (
        "A one-step draw is given the true history at every step, so it follows the real series "
        "however little the model has learnt. A free run is fed only its own output from the first "
        "test row on, and shows what the model knows by itself."
    )
    bands = (
        "The shading is each series' 95 % band by Bartlett's formula: an autocorrelation inside it "
        "is not significantly different from 0, given those at shorter lags."
    )
    return Section(
        "One-step draws and free runs",
        [note, _paths_figure(real, series), _correlation_figure(series, steps), bands],
    )


def correlation_by_lag(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cross-correlation at lags 1 - n to n - 1, with the divisor n. Gaps count as the mean."""
    first, second = (np.nan_to_num((x - np.nanmean(x)) / np.nanstd(x)) for x in (first, second))
    return correlate(first, second) / len(first)


def autocorrelation(values: np.ndarray) -> np.ndarray:
    """The ACF r at lags 0 to n - 1."""
    return correlation_by_lag(values, values)[len(values) - 1 :]


def significance_band(values: np.ndarray) -> np.ndarray:
    """The half-width of the ACF's 95 % band at lags 0 to n - 1, by Bartlett's formula.

    At lag k it is 1.96 √((1 + 2 Σ_{0<j<k} r_j²) / m), for m observed values; at lag 0 it is 0.
    """
    squares = autocorrelation(values)[:-1] ** 2  # r_0² = 1, so 2 Σ_{j<k} r_j² - 1 is the bracket
    variance = (2 * squares.cumsum() - 1) / np.isfinite(values).sum()
    return _Z_95 * np.sqrt(np.append(0, variance.clip(0)))


def _paths_figure(real: pd.Series, series: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    axes = figure.subplot_mosaic([["whole", "whole"], ["start", "histogram"]])
    low, high = real.min(), real.max()
    margin = 0.3 * (high - low) or 1.0
    bins = np.linspace(low - margin / 3, high + margin / 3, 61).tolist()
    for label, values in series.items():
        colour = _COLOURS[label]
        axes["whole"].plot(real.index[: len(values)], values, color=colour, lw=0.4, alpha=0.8)
        start = values[:_SEGMENT]
        axes["start"].plot(real.index[: len(start)], start, color=colour, lw=1, label=label)
        axes["histogram"].hist(values, bins, density=True, histtype="step", color=colour)
    for key, title in (("whole", short(str(real.name))), ("start", "The first test rows")):
        axes[key].set(title=title, ylim=(low - margin, high + margin))
    axes["histogram"].set(title="Histograms", yticks=[])
    legend_below(figure, axes["start"])
    return figure


def _correlation_figure(series: dict[str, np.ndarray], steps: np.ndarray) -> Figure:
    figure, (segment, whole, cross) = panels(1, 3, 2.9)
    for label, values in series.items():
        start, colour = values[:_SEGMENT], _COLOURS[label]
        for axes, part, width in ((segment, start, 1.0), (whole, values, 0.3)):
            axes.plot(autocorrelation(part), color=colour, lw=width, alpha=0.8, label=label)
        band = significance_band(start)
        segment.fill_between(np.arange(len(band)), -band, band, color=colour, alpha=0.1, lw=0)
    real = series["real"]
    max_lag = min(len(real) - 1, _SEGMENT)
    for path in steps:
        around_zero = correlation_by_lag(path, real)[len(real) - 1 - max_lag : len(real) + max_lag]
        cross.plot(np.arange(-max_lag, max_lag + 1), around_zero, color=MODEL_COLOUR, lw=0.4)
    segment.set(title=f"ACF of the first {min(_SEGMENT, len(real))} rows", xlabel="lag")
    whole.set(title="ACF at all lags", xlabel="lag")
    cross.set(title=f"{_PATHS} one-step series against real", xlabel="lag")
    cross.set_ylabel("cross-correlation")
    legend_below(figure, segment)
    return figure
