"""Traits that users look for in synthetic windows, and whether the windows are new and useful.

Windows are [window, step, column], in units of the real sd, and have no gaps.
"""

import numpy as np
from scipy.spatial.distance import cdist

from tsgan_lab.evaluation.realism.cutting import Cut, closed

_QUERIES = 500
_CHUNK_CELLS = 4_000_000
_MOST_LAGS = 12


def tail_weight(windows: np.ndarray) -> np.ndarray:
    """[column]: the 99.5 % quantile of the moves' sizes over their mean; 3.5 if they are normal."""
    sizes = np.abs(np.diff(windows, axis=1)).reshape(-1, windows.shape[2])
    return np.quantile(sizes, 0.995, axis=0) / np.maximum(sizes.mean(0), 1e-30)


def clustering(windows: np.ndarray) -> np.ndarray:
    """[lag, column] from lag 1: the autocorrelation of the moves' sizes, pooled over windows."""
    sizes = np.abs(np.diff(windows, axis=1))
    sizes = sizes.clip(max=np.quantile(sizes, 0.999, axis=(0, 1)))  # one outlier would decide it
    sizes = sizes - sizes.mean((0, 1))
    lags = range(1, min(_MOST_LAGS, sizes.shape[1] - 1) + 1)
    products = np.array([(sizes[:, lag:] * sizes[:, :-lag]).mean((0, 1)) for lag in lags])
    return products / np.maximum(sizes.var((0, 1)), 1e-30)


def move_correlations(windows: np.ndarray) -> np.ndarray:
    """[pair]: the correlations between the columns' moves."""
    moves = np.diff(windows, axis=1).reshape(-1, windows.shape[2])
    moves = moves.clip(*np.quantile(moves, [0.001, 0.999], axis=0))
    standard = (moves - moves.mean(0)) / np.maximum(moves.std(0), 1e-30)
    return (standard.T @ standard / len(moves))[np.triu_indices(moves.shape[1], 1)]


def variety(windows: np.ndarray) -> float:
    """The median distance from a window to its nearest fellow; near 0 if they have collapsed."""
    flat = windows[:_QUERIES].reshape(min(len(windows), _QUERIES), -1)
    return float(np.median(np.partition(cdist(flat, flat), 1, axis=1)[:, 1]))


def nearest_distances(series: np.ndarray, synthetic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """To the nearest window of series [member, row, column]: from synthetic windows, and from
    real ones to those that they do not overlap. Every real window is searched."""
    length = synthetic.shape[1]
    seen = ~np.isnan(series).all(2)
    starts = np.arange(series.shape[1] - length + 1)
    member, start = np.nonzero(seen[:, starts] & seen[:, starts + length - 1])
    series = closed(series).astype(np.float32)

    def flat(at: np.ndarray | slice) -> np.ndarray:
        cut = series[member[at, None], start[at, None] + np.arange(length)]
        return cut.reshape(len(cut), -1).astype(float)

    picks = np.random.default_rng(0).permutation(len(start))[:_QUERIES]
    queries = np.concatenate([flat(picks), synthetic[:_QUERIES].reshape(-1, synthetic[0].size)])
    nearest = np.full(len(queries), np.inf)
    size = max(1, _CHUNK_CELLS // max(queries.shape))
    for at in (slice(first, first + size) for first in range(0, len(start), size)):
        known = flat(at)
        squares = (known**2).sum(1) - 2 * queries @ known.T
        overlap = (member[picks, None] == member[at]) & (
            abs(start[picks, None] - start[at]) < length
        )
        squares[: len(picks)][overlap] = np.inf
        nearest = np.minimum(nearest, squares.min(1))
    distances = np.sqrt((nearest + (queries**2).sum(1)).clip(0) / queries.shape[1])
    return distances[len(picks) :], distances[: len(picks)]


def transfer_errors(real: Cut, synthetic: np.ndarray) -> tuple[float, float]:
    """The RMSE, on every third real stretch, of a ridge that predicts a window's last row from the
    rows before: fitted on the synthetic windows, and on the other real stretches."""
    held, windows = real.stretches % 3 == 0, closed(real.windows)

    def inputs(windows: np.ndarray) -> np.ndarray:
        rows = windows[:, -_MOST_LAGS - 1 : -1].reshape(len(windows), -1)
        return np.pad(rows, ((0, 0), (1, 0)), constant_values=1)

    def error(source: np.ndarray) -> float:
        x = inputs(source)
        gram = x.T @ x + 1e-4 * len(x) * np.eye(x.shape[1])
        weights = np.linalg.solve(gram, x.T @ (source[:, -1] - source[:, -2]))
        misses = windows[held, -1] - windows[held, -2] - inputs(windows[held]) @ weights
        return float(np.sqrt(np.mean(misses**2)))

    return error(synthetic[: int((~held).sum())]), error(windows[~held])
