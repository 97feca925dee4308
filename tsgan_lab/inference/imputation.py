"""Fill a table's gaps: forecast across each, given the cells in and after it that are observed."""

from collections.abc import Iterator

import numpy as np

from tsgan_lab.inference.predictor import Predictor

# The rows after a gap that its draws are conditioned on: up to the trained horizon, which one pass
# draws cheaply, and within these limits. Later rows say little that these have not said.
_LEAST_ROWS_AFTER, _MOST_ROWS_AFTER = 4, 24


def imputed(
    predictor: Predictor, values: np.ndarray, first: int, paths: int, seed: int
) -> np.ndarray:
    """[path, row, column], for `values` [row, column] that start at the predictor's row `first`."""
    horizon = predictor.sampler.shape.horizon
    samples = np.repeat(values[None], paths, 0)
    for gaps in _drawn_together(np.isnan(values), horizon):
        start, stop = gaps[:, 0].min(), gaps[:, 1].max()
        after = np.clip(horizon - (stop - start), _LEAST_ROWS_AFTER, _MOST_ROWS_AFTER)
        drawn, _ = predictor.draw_given(first + start, values[start : stop + after], paths, seed)
        for begin, end, column in gaps:
            samples[:, begin:end, column] = drawn[:, begin - start : end - start, column]
    return samples


def _drawn_together(missing: np.ndarray, horizon: int) -> Iterator[np.ndarray]:
    """Batches [gap, (first row, end, column)], each of gaps that begin within half a horizon.

    A gap longer than the horizon goes only with others of that kind, so that it costs the short
    ones no accuracy.
    """
    edges = np.diff(np.pad(missing, ((1, 1), (0, 0))).astype(np.int8), axis=0).T
    (columns, starts), (_, ends) = np.nonzero(edges == 1), np.nonzero(edges == -1)
    gaps = np.column_stack([starts, ends, columns])[starts.argsort(kind="stable")]
    is_long = gaps[:, 1] - gaps[:, 0] > horizon
    for waiting in (gaps[~is_long], gaps[is_long]):
        while len(waiting):
            count = np.searchsorted(waiting[:, 0], waiting[0, 0] + horizon // 2, side="right")
            yield waiting[:count]
            waiting = waiting[count:]
