"""Sampling error of a backtest. Neighbouring origins are alike, so they are resampled in blocks."""

from collections.abc import Sequence

import numpy as np

# Chosen by trial. A mean needs fewer resamples than the ends of an interval do.
_INTERVAL_RESAMPLES, _SAD_RESAMPLES = 1000, 200
_MIN_BLOCKS = 4  # in each resample; this caps the length of a block
# An interval needs this many origins, and they must span this many horizons.
_MIN_ORIGINS, _MIN_HORIZONS = 8, 3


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
    ours: np.ndarray, theirs: np.ndarray, overlap: float = 1.0
) -> tuple[float, float] | None:
    """The 95 % percentile bootstrap interval of the mean of `ours - theirs`, both [origin].

    None if there are too few origins, or if a score is not finite.
    """
    differences = np.asarray(ours, dtype=float) - np.asarray(theirs, dtype=float)
    needed = max(_MIN_ORIGINS, _MIN_HORIZONS * overlap)
    if len(differences) < needed or not np.isfinite(differences).all():
        return None
    resampled = bootstrap_means(differences, overlap, _INTERVAL_RESAMPLES)
    low, high = np.quantile(resampled, [0.025, 0.975])
    return float(low), float(high)
