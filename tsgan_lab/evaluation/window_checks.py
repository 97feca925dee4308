"""Checks of synthetic data that look at short windows.

Tables are standardised, [row, column], with NaN for gaps.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[np.float64]

# These values were chosen by trial.
_RANDOM_FEATURES = 64  # absolute random projections of a window, among the classifier's inputs
_CLASSIFIER_PENALTY, _AUTOREGRESSION_PENALTY = 0.05, 1e-5  # ridge penalties, per example
_QUERIES = 128  # windows whose nearest training window is searched for
_CHUNK_ROWS = 8192  # training windows compared at once, which bounds memory


def classifier_accuracy(real: Array, other: Array, window: int) -> float:
    """The accuracy of a ridge classifier at telling windows of `other` from real ones.

    0.5 is a guess. The classifier learns on the first half of each table and is scored on the
    second, so that no row is in both. Paired windows get the same gaps, which then carry no signal.
    """
    count = min(len(real), len(other)) // 2 - window + 1
    learn, held_out = (
        _paired_features(
            _spaced_windows(first, window, count), _spaced_windows(second, window, count)
        )
        for first, second in zip(np.array_split(real, 2), np.array_split(other, 2), strict=True)
    )
    labels = np.repeat([1.0, -1.0], count)
    mean, sd = learn.mean(0), learn.std(0) + 1e-6
    weights = _ridge((learn - mean) / sd, labels, _CLASSIFIER_PENALTY)
    return float(np.mean(np.sign((held_out - mean) / sd @ weights) * labels + 1) / 2)


def transfer_error(source: Array, real: Array, lags: int) -> float:
    """Train on synthetic, test on real (Esteban et al. 2017).

    An autoregression of order `lags` is fitted to each column of `source`. Returns the RMSE of
    its one-step predictions on `real`, pooled over the columns.
    """
    errors = []
    for column in range(real.shape[1]):
        weights = _ridge(*_regression(source[:, column], lags), _AUTOREGRESSION_PENALTY)
        inputs, targets = _regression(real[:, column], lags)
        errors.append(targets - inputs @ weights)
    pooled = np.concatenate(errors)
    return float(np.sqrt(np.mean(pooled**2))) if len(pooled) else float("nan")


def nearest_window_distances(train: Array, other: Array, window: int) -> Array:
    """For some windows of `other`, the root mean square difference to the nearest training window.

    Every training window is searched. A pair counts on the cells that both observe, if those are
    at least half of the window's own; a window with no such partner is left out.
    """
    queries = _spaced_windows(other, window, min(_QUERIES, len(other) - window + 1))
    queries = queries.reshape(len(queries), -1)
    query, query_observed = np.nan_to_num(queries), (~np.isnan(queries)).astype(float)
    needed = np.maximum(query_observed.sum(1, keepdims=True) / 2, 1)
    # Σ (w − q)² over the cells that both observe, expanded so that it is one matrix product.
    terms = np.hstack([query_observed, -2 * query, query**2])
    nearest = np.full(len(queries), np.inf)
    windows = sliding_window_view(train, window, axis=0)
    for start in range(0, len(windows), _CHUNK_ROWS):
        chunk = windows[start : start + _CHUNK_ROWS].reshape(-1, queries.shape[1])
        values, observed = np.nan_to_num(chunk), (~np.isnan(chunk)).astype(float)
        squares = terms @ np.hstack([values**2, values, observed]).T
        shared = query_observed @ observed.T
        squares /= np.maximum(shared, 1)
        nearest = np.minimum(nearest, squares.min(1, where=shared >= needed, initial=np.inf))
    return np.sqrt(np.maximum(nearest[np.isfinite(nearest)], 0))


def _spaced_windows(values: Array, window: int, count: int) -> Array:
    """`count` windows from all over a table: [window, column, step]."""
    windows = sliding_window_view(values, window, axis=0)
    return windows[np.linspace(0, len(windows) - 1, count).astype(int)]


def _paired_features(first: Array, second: Array) -> Array:
    """Features [window, feature] of `first` and then `second`, both [window, column, step]."""
    gaps = np.isnan(first) | np.isnan(second)
    windows = np.concatenate([np.where(gaps, np.nan, each) for each in (first, second)])
    steps = np.diff(windows)
    summaries = [windows, windows**2, steps**3, np.abs(steps), np.abs(np.diff(steps))]
    flat = np.nan_to_num(windows.reshape(len(windows), -1))
    directions = np.random.default_rng(0).normal(size=(flat.shape[1], _RANDOM_FEATURES))
    return np.hstack([*(np.nan_to_num(s).mean(-1) for s in summaries), np.abs(flat @ directions)])


def _regression(series: Array, lags: int) -> tuple[Array, Array]:
    """Inputs (a constant and the forward-filled lags) and targets, for each observed target."""
    filled = pd.Series(series).ffill().fillna(0).to_numpy()
    inputs = np.pad(sliding_window_view(filled[:-1], lags), ((0, 0), (1, 0)), constant_values=1)
    observed = ~np.isnan(series[lags:])
    return inputs[observed], series[lags:][observed]


def _ridge(inputs: Array, targets: Array, penalty: float) -> Array:
    """The w that minimises mean((inputs · w − targets)²) + penalty · ‖w‖²."""
    gram = inputs.T @ inputs + penalty * max(1, len(inputs)) * np.eye(inputs.shape[1])
    return np.asarray(np.linalg.lstsq(gram, inputs.T @ targets)[0], np.float64)
