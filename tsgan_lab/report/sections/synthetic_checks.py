"""Checks of a model's synthetic series, each beside the same check of real rows."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.grid import Grid
from tsgan_lab.evaluation.synthetic import (
    MIN_ROWS,
    SyntheticChecks,
    check_synthetic,
    checkable_columns,
    long_run_scores,
)
from tsgan_lab.inference import blow_up
from tsgan_lab.inference.fan import MODEL_COLOUR, TRUTH_COLOUR
from tsgan_lab.inference.predictor import Predictor
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import ACCENT_COLOUR, legend_below, panels, short
from tsgan_lab.report.sections import SECTIONS

_TITLE = "Synthetic data"
# Every run pays for these simulations, so they are few, and shorter on wide data.
_PATHS = 4
_MIN_STEPS, _MAX_STEPS = 96, 1000  # that are compared with the training rows in detail
_MAX_CELLS = 40_000  # of those: steps × columns of a path
# A run goes on to a year, or else to the longest season, if that is within all of these limits.
_MAX_LONG_STEPS = 36_000  # a year of quarter hours
_MAX_LONG_HORIZONS = 400  # a year of days; most models take one pass for each horizon
_MAX_LONG_CELLS = 400_000
_MAX_LONG_OVER_ROWS = 12  # so a year is asked only of a model that saw a month
# Copying is suspected if synthetic windows are nearer to the training rows than this share of the
# later real windows' distance. Chosen by trial.
_COPYING = 0.25
_LINES = {
    "training": ("training rows", TRUTH_COLOUR),
    "real": ("later real rows", ACCENT_COLOUR),
    "synthetic": ("synthetic", MODEL_COLOUR),
}
# Each check's label and ideal value.
_MEANINGS = {
    "marginal_ks": ("Marginals: Kolmogorov-Smirnov distance", "0"),
    "sd_ratio": ("Sd, over that of the training rows", "1"),
    "acf_error": ("ACF: mean absolute difference", "0"),
    "spectrum_db": ("Spectrum: root mean square difference in dB", "0"),
    "cross_correlation_error": ("Cross-correlation: mean absolute difference", "0"),
    "classifier_accuracy": ("Accuracy of a real-or-synthetic classifier", "0.5"),
    "transfer_rmse": ("Train on these, test on real rows: RMSE in sds", "as real"),
    "nearest_window": ("Distance to the nearest training window in sds", "as real; a copy has 0"),
    "mean_shift": ("Whole run: distance from the training mean in sds", "as real"),
    "range_ratio": ("Whole run: range, over that of the training rows", "as real"),
}


@SECTIONS.register("synthetic_checks")
def synthetic_checks(evidence: Evidence) -> Section:
    dataset = evidence.dataset
    values, start = dataset.frame.to_numpy(), dataset.train_end
    length = np.clip(_MAX_CELLS // values.shape[1], _MIN_STEPS, _MAX_STEPS)
    train, later = values[:start], values[start : dataset.test_end][:length]
    if min(len(train), len(later)) < MIN_ROWS or not checkable_columns(train, later):
        reason = (
            f"they need {MIN_ROWS} training rows and {MIN_ROWS} later ones, with varying values"
        )
        return Section(_TITLE, [f"The checks were left out: {reason}."], {"skipped": reason})

    synthetic = _free_runs(evidence, max(len(later), _long_steps(dataset)))
    steps = synthetic.shape[1]
    overshoot = blow_up.overshoot(synthetic, values)
    worst = dataset.frame.columns[overshoot.argmax()]
    if overshoot.max() > blow_up.BLOWN_UP:
        warning = (
            f"A free run of {worst!r} blew up within {steps} steps. "
            "This model cannot make long synthetic series."
        )
        return Section(_TITLE, [warning], {"blew_up": True}, [warning])

    checks = check_synthetic(train, later, synthetic[:, : len(later)])
    whole = train, values[start : dataset.test_end][:steps], synthetic
    scores = checks.scores | long_run_scores(*(table[..., checks.columns] for table in whole))
    warnings = []
    if overshoot.max() > blow_up.SUSPECT:
        warnings.append(
            f"Within {steps} steps, a free run of {worst!r} strays {overshoot.max():.0f} "
            "times the data's range outside it. Do not trust this model's long synthetic series."
        )
    nearest = checks.scores["nearest_window"]
    if nearest["synthetic"] < _COPYING * nearest["real"]:
        warnings.append(
            "Synthetic windows lie much closer to the training rows than later real windows do. "
            "The model may be copying its training data, or the later rows may have shifted."
        )
    checked, columns = len(checks.columns), values.shape[1]
    some = f", in {checked} of {columns} columns" if checked < columns else ""
    note = (
        f"{_PATHS} free runs of {steps} steps are compared with the training rows{some}: their "
        f"mean and range over the whole run, and the rest over its first {len(later)} steps. So "
        "are the real rows that follow the training rows: they show what chance and drift alone "
        "give. (The real rows to train on are the latest training rows.) None of these checks is "
        "a privacy guarantee."
    )
    name = short(dataset.frame.columns[checks.columns[0]], 30)
    blocks: list[str | Figure | pd.DataFrame] = [note, _table(scores), _figure(checks, name)]
    return Section(_TITLE, blocks, {"blew_up": False, **scores}, warnings)


def _long_steps(dataset: Dataset) -> int:
    """The steps of a year or of the longest season, whichever is longer and affordable; else 0."""
    step = Grid.of(dataset.frame.index).step
    year = 0 if step is None else round(pd.Timedelta(days=365) / step)
    most = min(
        _MAX_LONG_STEPS,
        max(_MAX_STEPS, _MAX_LONG_HORIZONS * dataset.horizon),
        _MAX_LONG_CELLS // dataset.frame.shape[1],
        _MAX_LONG_OVER_ROWS * len(dataset.frame),
    )
    return max(steps for steps in (0, year, *dataset.seasons) if steps <= most)


def _free_runs(evidence: Evidence, steps: int) -> np.ndarray:
    """[path, step, column], from the end of the training rows.

    They may outlast the data, but not the known covariates that the model reads.
    """
    dataset, predictor = evidence.dataset, evidence.predictor
    if evidence.model.known_covariates:
        steps = min(steps, len(dataset.covariates) - dataset.train_end)
    if (ahead := dataset.train_end + steps - len(dataset.frame)) > 0:
        tables = dataset.frame, dataset.covariates
        predictor = Predictor.on(predictor.sampler, predictor.preprocessor, *tables, ahead)
    return predictor.simulate(dataset.train_end, steps, _PATHS, evidence.test.seed)


def _table(scores: dict[str, dict[str, float]]) -> pd.DataFrame:
    rows = {}
    for name, score in scores.items():
        label, ideal = _MEANINGS[name]
        rows[label] = [score["synthetic"], score["real"], ideal]
    return pd.DataFrame(rows.values(), list(rows), ["synthetic", "real", "ideal"])


def _figure(checks: SyntheticChecks, name: str) -> Figure:
    """The distribution, ACF and spectrum are those of the first checked column, called `name`."""
    several = len(checks.columns) > 1
    figure, (marginal, acf, power, nearest, *cross) = panels(1, 4 + several)
    levels = np.linspace(0.005, 0.995, 100)
    pairs = np.triu_indices(len(checks.columns), 1)
    for side, (label, colour) in _LINES.items():
        profile = checks.profiles[side]
        quantiles = np.nanquantile(profile.values[:, 0], levels)
        marginal.plot(quantiles, levels, color=colour, lw=1.2, label=label)
        acf.plot(profile.acf[:, 0], color=colour, lw=1.2)
        decibels = 10 * np.log10(profile.spectrum[:, 0])
        power.plot(np.linspace(0, 0.5, len(decibels)), decibels, color=colour, lw=1.2)
        if side == "training":
            continue
        distances = np.sort(checks.nearest[side])
        nearest.plot(distances, np.linspace(0, 1, len(distances)), color=colour, lw=1.2)
        for axes in cross:
            trained = checks.profiles["training"].correlation
            axes.plot(trained[pairs], profile.correlation[pairs], ".", color=colour, ms=4)
    marginal.set(title="Distribution", xlabel=f"{name}, in sds")
    acf.set(title="ACF", xlabel="lag")
    power.set(title="Spectrum in dB", xlabel="cycles per step")
    nearest.set(title="Nearest window", xlabel="distance in sds", xlim=(0, None))
    for axes in cross:
        axes.axline((0, 0), slope=1, color=TRUTH_COLOUR, lw=0.8)
        axes.set(title="Cross-correlation", xlabel="in the training rows")
    legend_below(figure, marginal)
    return figure
