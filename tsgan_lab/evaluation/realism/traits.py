"""Stylised facts of windows, and measures of their novelty, variety and usefulness.

Windows are [window, step, column] without gaps. A "move" d is a first difference along the steps.
Distances and errors need windows in units of the real sd.
"""

import numpy as np
from scipy.spatial.distance import cdist

from tsgan_lab.evaluation.realism.cutting import Cut, closed

# These values were chosen by trial.
_QUERIES = 500  # windows a side whose nearest neighbour is searched for
_CHUNK_CELLS = 4_000_000  # of each array in that search, which bounds memory
_MAX_LAGS = 12  # of the ACF of move sizes, and of the ridge's inputs
_TAIL_QUANTILE = 0.995
_OUTLIER_SHARE = 0.001  # clipped at each tail, or one outlier would decide a correlation
_RIDGE_PENALTY = 1e-4  # per window
_TEST_EVERY = 3  # the ridge is tested on every third real stretch


def tail_weight(windows: np.ndarray) -> np.ndarray:
    """The 99.5 % quantile of |d| over the mean of |d|, [column]. It is 3.5 for normal moves."""
    sizes = np.abs(np.diff(windows, axis=1)).reshape(-1, windows.shape[2])
    return np.quantile(sizes, _TAIL_QUANTILE, axis=0) / np.maximum(sizes.mean(0), 1e-30)


def clustering(windows: np.ndarray) -> np.ndarray:
    """Volatility clustering: the ACF [lag, column] of |d| from lag 1, pooled over windows."""
    sizes = np.abs(np.diff(windows, axis=1))
    sizes = sizes.clip(max=np.quantile(sizes, 1 - _OUTLIER_SHARE, axis=(0, 1)))
    sizes = sizes - sizes.mean((0, 1))
    lags = range(1, min(_MAX_LAGS, sizes.shape[1] - 1) + 1)
    products = np.array([(sizes[:, lag:] * sizes[:, :-lag]).mean((0, 1)) for lag in lags])
    return products / np.maximum(sizes.var((0, 1)), 1e-30)


def move_correlations(windows: np.ndarray) -> np.ndarray:
    """The correlation of the moves of each pair of columns, [pair], in upper-triangle order."""
    moves = np.diff(windows, axis=1).reshape(-1, windows.shape[2])
    moves = moves.clip(*np.quantile(moves, [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE], axis=0))
    standard = (moves - moves.mean(0)) / np.maximum(moves.std(0), 1e-30)
    return (standard.T @ standard / len(moves))[np.triu_indices(moves.shape[1], 1)]


def variety(windows: np.ndarray) -> float:
    """The median Euclidean distance from a window to its nearest other. Near 0 in a collapse."""
    flat = windows[:_QUERIES].reshape(min(len(windows), _QUERIES), -1)
    return float(np.median(np.partition(cdist(flat, flat), 1, axis=1)[:, 1]))


def nearest_distances(series: np.ndarray, synthetic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Root mean square distances to the nearest real window of series [member, row, column].

    Every real window is searched.

    Returns:
        The distances [query] from synthetic windows, and those from a sample of real windows. A
        real window is compared only with those that it does not overlap.
    """
    length = synthetic.shape[1]
    observed = ~np.isnan(series).all(2)
    starts = np.arange(series.shape[1] - length + 1)
    member, start = np.nonzero(observed[:, starts] & observed[:, starts + length - 1])
    series = closed(series).astype(np.float32)

    def flat(at: np.ndarray | slice) -> np.ndarray:
        cut = series[member[at, None], start[at, None] + np.arange(length)]
        return cut.reshape(len(cut), -1).astype(float)

    picks = np.random.default_rng(0).permutation(len(start))[:_QUERIES]
    queries = np.concatenate([flat(picks), synthetic[:_QUERIES].reshape(-1, synthetic[0].size)])
    nearest = np.full(len(queries), np.inf)
    size = max(1, _CHUNK_CELLS // max(queries.shape))
    for at in (slice(first, first + size) for first in range(0, len(start), size)):
        candidates = flat(at)
        # ‖q − w‖² without its term ‖q‖², which is added after the search.
        squares = (candidates**2).sum(1) - 2 * queries @ candidates.T
        overlap = (member[picks, None] == member[at]) & (
            abs(start[picks, None] - start[at]) < length
        )
        squares[: len(picks)][overlap] = np.inf
        nearest = np.minimum(nearest, squares.min(1))
    distances = np.sqrt((nearest + (queries**2).sum(1)).clip(0) / queries.shape[1])
    return distances[len(picks) :], distances[: len(picks)]


def transfer_errors(real: Cut, synthetic: np.ndarray) -> tuple[float, float]:
    """Train on synthetic, test on real (Esteban et al. 2017).

    A ridge regression predicts a window's last move from the rows before it, and is tested on
    held-out real stretches.

    Returns:
        Its RMSE when fitted on synthetic windows, and when fitted on the other real stretches.
    """
    held, windows = real.stretches % _TEST_EVERY == 0, closed(real.windows)

    def inputs(windows: np.ndarray) -> np.ndarray:
        rows = windows[:, -_MAX_LAGS - 1 : -1].reshape(len(windows), -1)
        return np.pad(rows, ((0, 0), (1, 0)), constant_values=1)

    def error(source: np.ndarray) -> float:
        x = inputs(source)
        gram = x.T @ x + _RIDGE_PENALTY * len(x) * np.eye(x.shape[1])
        weights = np.linalg.solve(gram, x.T @ (source[:, -1] - source[:, -2]))
        errors = windows[held, -1] - windows[held, -2] - inputs(windows[held]) @ weights
        return float(np.sqrt(np.mean(errors**2)))

    return error(synthetic[: int((~held).sum())]), error(windows[~held])
