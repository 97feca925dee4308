"""Warn when a history is too sparse, or lies far outside the training range."""

import logging

import numpy as np
import pandas as pd

from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.errors import TsganError, list_briefly
from tsgan_lab.inference.fitted import Fitted

log = logging.getLogger(__name__)

# All three were chosen by trial.
_MIN_OBSERVED = 8  # a column with fewer values gets a warning
_MAX_DISTANCE = 2.0  # from the training range, in multiples of that range
_RECENT_ROWS = 24  # a history's level is the median of this many last rows


def check_history(fitted: Fitted, frame: pd.DataFrame) -> None:
    """Refuse a history without the values that the model needs, and warn of a doubtful one."""
    scales_by_history = fitted.sampler.local or fitted.preprocessor.collection is not None
    counts = frame.notna().to_numpy().sum(0)
    if not counts.any() or not (counts.all() or scales_by_history):
        name = frame.columns[counts == 0][0]
        raise TsganError(f"The history of {name!r} is all gaps. Give one with observed values.")
    if scales_by_history and counts.min() < min(_MIN_OBSERVED, fitted.sampler.context):
        log.warning(
            "The history of %s has fewer than %d values. Its forecast is wide, and leans on the "
            "series that the model learnt from.",
            list_briefly(frame.columns[counts < _MIN_OBSERVED]),
            _MIN_OBSERVED,
        )
    if frame.iloc[-1].isna().all():
        log.warning("The history ends in gaps: its last value is at %s.", frame.last_valid_index())
    if (far := _far_outside(fitted.preprocessor, frame)).any():
        log.warning(
            "The history of %s lies far outside the values that the model learnt from. %s",
            list_briefly(frame.columns[far]),
            "The forecast takes its level and scale from that history, and its pattern from the "
            "training rows."
            if scales_by_history
            else "Do not trust the forecast: train on such data, or use model=pathgan.",
        )


def _far_outside(preprocessor: Preprocessor, frame: pd.DataFrame) -> np.ndarray:
    """[column]: True if the recent level is far outside the training range.

    A positive column also counts if its level has shrunk to a fraction of the training minimum.
    """
    low, high = preprocessor.pooled_range(frame.shape[1])
    level = frame.iloc[-_RECENT_ROWS:].median().to_numpy()
    distance = np.maximum(level - high, low - level)
    shrunk = (low > 0) & (level > 0) & (level < low / (1 + _MAX_DISTANCE))
    return ((distance > _MAX_DISTANCE * (high - low)) & (high > low)) | shrunk
