"""Sampling error of a backtest. Neighbouring origins are alike, so they are resampled in blocks."""

from collections.abc import Sequence

import numpy as np


def bootstrap_means(values: np.ndarray, overlap: float = 1.0, resamples: int = 1000) -> np.ndarray:
    """Means [resample, …] of values [origin, …], by the circular block bootstrap.

    `overlap` is the horizon over the stride: how many origins score the same row.
    """
    count = len(values)
    block = max(1, min(count // 4, round(max(count ** (1 / 3), 2 * overlap))))
    running = np.cumsum(np.concatenate([0 * values[:1], values, values[:block]]), axis=0)
    block_means = (running[block : block + count] - running[:count]) / block
    starts = np.random.default_rng(0).integers(count, size=(resamples, count // block))
    return block_means[starts].mean(1)


def overlap_of(origins: Sequence[int] | np.ndarray, horizon: int) -> float:
    return horizon / float(np.median(np.diff(origins))) if len(origins) > 1 else 1.0


def sad_error(coverage: np.ndarray, overlap: float) -> float:
    """The coverage SAD that a perfect model would show, from coverage [origin, level]."""
    scored = coverage[~np.isnan(coverage).any(1)]
    return float(np.abs(bootstrap_means(scored, overlap, 200) - scored.mean(0)).sum(1).mean())


def paired_interval(
    ours: np.ndarray, theirs: np.ndarray, overlap: float = 1.0
) -> tuple[float, float] | None:
    """The 95 % interval of the mean of `ours - theirs` over the same origins; None if too few."""
    differences = np.asarray(ours, dtype=float) - np.asarray(theirs, dtype=float)
    if len(differences) < max(8, 3 * overlap) or not np.isfinite(differences).all():
        return None
    low, high = np.quantile(bootstrap_means(differences, overlap), [0.025, 0.975])
    return float(low), float(high)
