"""Scenario reduction by fast forward selection (Heitsch and Römisch 2003).

Of M equally likely paths x_k, each step keeps the path u that most lowers the Kantorovich distance
between all paths and those kept, 1/M Σ_k d_k, where d_k = min over kept j of ‖x_k − x_j‖:

    gain(u) = Σ_k max(0, d_k − ‖x_k − x_u‖)

The paper holds all M² distances. Here they are computed a block at a time. A gain can only fall as
more paths are kept, so only the candidates whose last gain could still win are computed again
(Minoux 1978). The selection is the same.
"""

import numpy as np

_BLOCK = 128  # candidates at a time: their distances to 10,000 paths take 10 MB
_ROUNDING = 1e-10  # numbers that differ by less than this share count as equal


def select_scenarios(samples: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose `count` of the paths [path, step, column].

    Returns:
        The kept paths' numbers in the order of selection, and their probabilities, both [count].
        Each has its own probability, and that of every dropped path to which it is the nearest.
    """
    points = _standardised(samples)
    paths, squares = len(points), np.einsum("ij,ij->i", points, points)

    def distances(rows: np.ndarray) -> np.ndarray:
        """‖a − b‖ [row, path], from ‖a‖² + ‖b‖² − 2 a · b."""
        sizes = squares[rows, None] + squares
        squared = sizes - 2 * points[rows] @ points.T
        squared[squared < _ROUNDING * sizes] = 0
        return np.sqrt(squared, out=squared)

    kept = np.zeros(count, dtype=int)
    nearest = np.zeros(paths, dtype=int)  # each path's scenario
    gap = np.full(paths, 2 * np.sqrt(squares.max()))  # d_k; at first, no distance exceeds it
    gain = np.full(paths, np.inf)  # an upper bound where `stale`
    for scenario in range(count):
        stale = gain > 0
        while stale[leaders := gain >= (1 - _ROUNDING) * gain.max()].any():
            rows = np.flatnonzero(stale)
            rows = rows[np.argsort(-gain[rows])[:_BLOCK]]
            gain[rows], stale[rows] = (gap - distances(rows)).clip(min=0).sum(1), False
        kept[scenario] = chosen = leaders.argmax()  # the first of equals
        to_chosen = distances(kept[[scenario]])[0]
        nearest[to_chosen < gap] = nearest[chosen] = scenario
        gap, gain[chosen] = np.minimum(gap, to_chosen), -np.inf
    return kept, np.bincount(nearest, minlength=count) / paths


def _standardised(samples: np.ndarray) -> np.ndarray:
    """[path, step · column]: deviations from the mean path, over each column's RMS deviation."""
    deviations = np.subtract(samples, samples[0], dtype=float)  # exactly 0 where all paths agree
    deviations -= deviations.mean(0)
    scale = deviations.std((0, 1))
    deviations /= np.where(scale > 0, scale, 1)
    return deviations.reshape(len(samples), -1)
