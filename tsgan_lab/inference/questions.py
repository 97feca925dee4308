"""Statistics of whole paths. Each function maps [..., step, column] to [..., column]."""

from collections.abc import Callable

import numpy as np


def peak(paths: np.ndarray) -> np.ndarray:
    return paths.max(-2)


def peak_step(paths: np.ndarray) -> np.ndarray:
    return paths.argmax(-2)


def minimum(paths: np.ndarray) -> np.ndarray:
    return paths.min(-2)


def spread(paths: np.ndarray) -> np.ndarray:
    """The maximum less the minimum."""
    return np.ptp(paths, axis=-2)


def total(paths: np.ndarray) -> np.ndarray:
    return paths.sum(-2)


def steepest_ramp(paths: np.ndarray) -> np.ndarray:
    """The largest change from one step to the next, up or down."""
    return np.abs(np.diff(paths, axis=-2)).max(-2, initial=0.0)


QUESTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "peak": peak,
    "peak_step": peak_step,
    "minimum": minimum,
    "spread": spread,
    "total": total,
    "steepest_ramp": steepest_ramp,
}
