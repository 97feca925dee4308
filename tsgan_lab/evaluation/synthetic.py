"""Checks of long synthetic series: how far their statistics are from the training rows'.

The real rows that follow the training rows take the same checks. They are the reference, since
they show what sampling error and drift alone give.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.stats import ks_2samp

from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.dependence import autocorrelation, cross_correlation, spectrum
from tsgan_lab.evaluation.window_checks import (
    classifier_accuracy,
    nearest_window_distances,
    transfer_error,
)

Array = NDArray[np.float64]

# These values were chosen by trial. The upper limits bound the time that the checks take.
MIN_ROWS = 20  # of training rows, and of held-out rows
_MIN_HELD_OUT_VALUES = 5  # that a column must have observed to be checked
_MAX_COLUMNS = 12
_MAX_LAGS, _ROWS_PER_LAG = 200, 4  # of the ACF and the spectrum
_MAX_WINDOW, _ROWS_PER_WINDOW_STEP = 24, 5  # the window length of `window_checks`
_MAX_TRAINING_ROWS = 100_000  # the latest ones give the training statistics
_COPY_COLUMNS = 2  # the search for copies reads every row, and a copy shows in any column


@dataclass(frozen=True)
class Profile:
    """The statistics of some paths, in units of the training rows' sd."""

    values: Array  # [row, column], the paths one after another
    acf: Array  # [lag, column]
    spectrum: Array  # [frequency, column]
    correlation: Array  # [column, column]


@dataclass(frozen=True)
class SyntheticChecks:
    """`scores` has each check's value for "synthetic" and for "real"; NaN if it cannot be had."""

    columns: list[int]  # those that were checked
    scores: dict[str, dict[str, float]]
    profiles: dict[str, Profile]  # of "training", "synthetic" and "real"
    nearest: dict[str, Array]  # distances to the nearest training window


def checkable_columns(train: Array, held_out: Array) -> list[int]:
    """Evenly spaced columns that vary in training and have values later."""
    varies = np.fmax.reduce(train) > np.fmin.reduce(train)
    usable = np.flatnonzero(varies & ((~np.isnan(held_out)).sum(0) >= _MIN_HELD_OUT_VALUES))
    count = min(len(usable), _MAX_COLUMNS)
    return usable[np.linspace(0, len(usable) - 1, count).astype(int)].tolist()


def check_synthetic(train: Array, held_out: Array, synthetic: Array) -> SyntheticChecks:
    """Compare `synthetic` [path, row, column] and `held_out` [row, column] with `train`.

    Each path is given the gaps of `held_out` and scored alone, so that both sides have the same
    sampling error; a score is the mean over the paths. docs/synthetic.md defines the scores.

    Raises:
        TsganError: If the paths are not finite or have another shape, or if rows are too few.
    """
    if synthetic.shape[1:] != held_out.shape or not np.isfinite(synthetic).all():
        raise TsganError(
            f"The checks need finite synthetic paths, each shaped like the held-out rows "
            f"{held_out.shape}; these have the shape {synthetic.shape}."
        )
    rows = min(len(train), len(held_out))
    columns = checkable_columns(train, held_out)
    if rows < MIN_ROWS or not columns:
        raise TsganError(
            f"The checks need {MIN_ROWS} training rows, {MIN_ROWS} later rows, and a column that "
            "varies in the first and is observed in the second. Give more rows."
        )
    mean, sd = np.nanmean(train[:, columns], 0), np.nanstd(train[:, columns], 0)
    train, held_out, synthetic = (
        (table[..., columns] - mean) / sd for table in (train, held_out, synthetic)
    )
    gaps = np.isnan(held_out)
    sides = {"synthetic": np.where(gaps, np.nan, synthetic), "real": held_out[None]}
    lags = min(_MAX_LAGS, rows // _ROWS_PER_LAG)
    window = min(_MAX_WINDOW, rows // _ROWS_PER_WINDOW_STEP)

    missing = np.maximum(gaps.mean(0), np.isnan(train).mean(0))
    profile_of = partial(_profile, lags=lags, missing=missing)
    training = profile_of(train[None, -_MAX_TRAINING_ROWS:])
    scores = {
        side: _mean([_distances(training, profile_of(path[None]), window) for path in paths])
        for side, paths in sides.items()
    }
    # The real reference learns from the latest training rows, since it is tested on `held_out`.
    either_gap = gaps[:rows] | np.isnan(train[-rows:])
    for side, sources in (("synthetic", synthetic[:, :rows]), ("real", train[None, -rows:])):
        masked = np.where(either_gap, np.nan, sources)
        errors = [transfer_error(source, held_out, window // 2) for source in masked]
        scores[side]["transfer_rmse"] = float(np.mean(errors))
    nearest = {}
    for side, paths in sides.items():
        searched = train[:, :_COPY_COLUMNS], np.concatenate(paths)[:, :_COPY_COLUMNS]
        nearest[side] = found = nearest_window_distances(*searched, window)
        scores[side]["nearest_window"] = float(np.median(found)) if len(found) else np.nan

    profiles = {"training": training} | {side: profile_of(sides[side]) for side in sides}
    by_check = {name: {side: scores[side][name] for side in sides} for name in scores["real"]}
    return SyntheticChecks(columns, by_check, profiles, nearest)


def long_run_scores(train: Array, held_out: Array, synthetic: Array) -> dict[str, dict[str, float]]:
    """Whether whole runs keep the training rows' level and range, as `SyntheticChecks.scores`.

    `synthetic` [path, row, column] may be longer than `held_out` [row, column]. A score is the mean
    over the paths of the worst column's.
    """
    mean, sd = np.nanmean(train, 0), np.nanstd(train, 0)
    width = np.nanmax(train, 0) - np.nanmin(train, 0)
    scores: dict[str, dict[str, float]] = {"mean_shift": {}, "range_ratio": {}}
    for side, paths in (("synthetic", synthetic), ("real", held_out[None])):
        shift = np.abs(np.nanmean(paths, 1) - mean) / sd
        ratio = (np.nanmax(paths, 1) - np.nanmin(paths, 1)) / width
        scores["mean_shift"][side] = float(shift.max(1).mean())
        scores["range_ratio"][side] = float(ratio.max(1).mean())
    return scores


def _profile(paths: Array, lags: int, missing: Array) -> Profile:
    acf = np.mean([autocorrelation(path, lags) for path in paths], axis=0)
    correlation = np.mean([cross_correlation(path) for path in paths], axis=0)
    return Profile(np.concatenate(paths), acf, spectrum(acf, missing), correlation)


def _distances(training: Profile, profile: Profile, window: int) -> dict[str, float]:
    path = profile.values
    marginals = [
        ks_2samp(first[~np.isnan(first)], second[~np.isnan(second)], method="asymp").statistic
        for first, second in zip(training.values.T, path.T, strict=True)
        if not np.isnan(first).all()
    ]
    decibels = 10 * np.log10(profile.spectrum / training.spectrum)
    distances = {
        "marginal_ks": np.mean(marginals),
        "sd_ratio": np.nanstd(path, 0).mean(),
        "acf_error": np.abs(profile.acf - training.acf)[1:].mean(),
        "spectrum_db": np.sqrt(np.mean(decibels**2)),
    }
    if path.shape[1] > 1:
        pairs = np.triu_indices(path.shape[1], 1)
        errors = np.abs(profile.correlation - training.correlation)[pairs]
        distances["cross_correlation_error"] = errors.mean()
    distances["classifier_accuracy"] = classifier_accuracy(training.values, path, window)
    return distances


def _mean(scores: list[dict[str, float]]) -> dict[str, float]:
    return {name: float(np.mean([each[name] for each in scores])) for name in scores[0]}
