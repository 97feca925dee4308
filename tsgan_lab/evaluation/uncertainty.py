"""Sampling error of a backtest, which allows for neighbouring origins being alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

# The bootstrap's settings were chosen by trial. Calibration relies on them when a run resumes.
_SAD_RESAMPLES = 200
_MIN_BLOCKS = 4  # in each resample; this caps the length of a block
# The degrees of freedom of a mean. With one, Student's 95 % interval is ± 12.7 standard errors and
# shows next to nothing. With 30 it is within 5 % of its narrowest.
_MIN_DEGREES, _MAX_DEGREES = 2, 30


class Variance(NamedTuple):
    """The estimated variance of a mean, and the degrees of freedom of that estimate."""

    value: float
    degrees: float


def bootstrap_means(values: np.ndarray, overlap: float, resamples: int) -> np.ndarray:
    """Means [resample, …] of values [origin, …], by the circular block bootstrap.

    The method is that of Politis and Romano 1992. For n origins a block has max(n^⅓, 2 · overlap)
    of them, where `overlap` comes from `overlap_of`. The seed is fixed.
    """
    count = len(values)
    block = max(1, min(count // _MIN_BLOCKS, round(max(count ** (1 / 3), 2 * overlap))))
    running = np.cumsum(np.concatenate([0 * values[:1], values, values[:block]]), axis=0)
    block_means = (running[block : block + count] - running[:count]) / block
    starts = np.random.default_rng(0).integers(count, size=(resamples, count // block))
    return block_means[starts].mean(1)


def overlap_of(origins: Sequence[int] | np.ndarray, horizon: int) -> float:
    """How many origins score the same row: the horizon over the median stride."""
    return horizon / float(np.median(np.diff(origins))) if len(origins) > 1 else 1.0


def sad_error(coverage: np.ndarray, overlap: float) -> float:
    """The coverage SAD that a perfect model would show, from coverage [origin, level].

    It is the mean over bootstrap resamples of Σ_level |resampled coverage − coverage|.
    """
    scored = coverage[~np.isnan(coverage).any(1)]
    resampled = bootstrap_means(scored, overlap, _SAD_RESAMPLES)
    return float(np.abs(resampled - scored.mean(0)).sum(1).mean())


def paired_interval(
    ours: np.ndarray, theirs: np.ndarray, overlap: float = 1.0, level: float = 0.95
) -> tuple[float, float] | None:
    """The confidence interval of the mean of `ours - theirs`, both [origin].

    That it excludes 0 is the test of Diebold and Mariano 1995, with fixed-smoothing critical
    values. None if there are too few origins, or if a score is not finite.
    """
    differences = np.asarray(ours, dtype=float) - np.asarray(theirs, dtype=float)
    variance = variance_over_origins(differences, overlap)
    if variance is None:
        return None
    mean, margin = float(differences.mean()), margin_of([variance], level)
    return mean - margin, mean + margin


def margin_of(variances: Sequence[Variance], level: float = 0.95) -> float:
    """Half of Student's interval for a sum of independent errors.

    The degrees of freedom are Welch and Satterthwaite's: (Σ v)² / Σ (v² / ν).
    """
    total = sum(each.value for each in variances)
    if total == 0:
        return 0.0
    degrees = 1 / sum((each.value / total) ** 2 / each.degrees for each in variances)
    return float(stats.t.ppf((1 + level) / 2, degrees) * math.sqrt(total))


def variance_over_origins(values: np.ndarray, overlap: float) -> Variance | None:
    """The variance of the mean of values x [origin], by the equal-weighted cosine estimator.

    The method is that of Lazarus, Lewis, Stock and Watson 2018. The projections of x on slow
    cosines c_j(t) = cos(π j (t + ½) / n) vary much as its mean does, and nearly independently:

        variance = 1/ν Σ_{j=1…ν} (c_j · x)² w_0 / (w_j n²),    ν = min(0.4 n^⅔, n / m)

    Two things are added for short backtests, where m origins in a row are alike. ν is at most the
    number n / m of separate stretches. And w_j = c_jᵀ R c_j corrects each term for the correlation
    of overlapping windows, R_st = max(0, 1 − |s − t| / m). For m = 1 it is the paper's estimator.

    None if a value is not finite, or if ν rounds to less than 2 for m = `overlap`: on fewer than
    8 origins, or on origins that span less than 1.5 horizons.
    """
    count, overlap = len(values), max(overlap, 1.0)
    most = min(0.4 * count ** (2 / 3), _MAX_DEGREES)
    if round(min(most, count / overlap)) < _MIN_DEGREES or not np.isfinite(values).all():
        return None
    centred = values - values.mean()
    # Persistence widens an interval, and never takes it away.
    alike = max(overlap, min(_correlation_length(centred, overlap), count / _MIN_DEGREES))
    degrees = round(min(most, count / alike))
    times = np.arange(count)
    cosines = np.cos(np.pi * np.outer(times + 0.5, np.arange(degrees + 1)) / count)  # [origin, j]
    correlation = (1 - times / alike).clip(0)  # the first row of R
    weights = (cosines * linalg.matmul_toeplitz(correlation, cosines)).sum(0)
    terms = (centred @ cosines / count) ** 2 * weights[0] / weights
    return Variance(float(terms[1:].mean()), degrees)


def _correlation_length(centred: np.ndarray, overlap: float) -> float:
    """How many origins in a row are alike: overlap · (1 + r) / (1 − r), as for an AR(1) process.

    r is the autocorrelation at the first lag at which two forecasts share no row, if positive.
    """
    lag = math.ceil(overlap)
    covariance = centred[lag:] @ centred[:-lag]
    r = covariance / (centred @ centred) if covariance > 0 else 0.0
    return float(overlap * (1 + r) / (1 - r))
