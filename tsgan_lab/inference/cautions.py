"""Say when a history gives a model too little, or something that it has never seen."""

import logging

import numpy as np
import pandas as pd

from tsgan_lab.data.preprocessor import Preprocessor
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.fitted import Fitted

log = logging.getLogger(__name__)

_FEW_VALUES = 8
_FAR = 2.0  # times the range of the training rows, beyond its ends
_RECENT = 24


def check_history(fitted: Fitted, frame: pd.DataFrame) -> None:
    preprocessor, local = fitted.preprocessor, fitted.sampler.local
    counts = frame.notna().to_numpy().sum(0)
    if not counts.any() or not (counts.all() or local or preprocessor.collection):
        name = frame.columns[counts == 0][0]
        raise TsganError(f"The history of {name!r} is all gaps. Give one with observed values.")
    if (local or preprocessor.collection) and counts.min() < min(
        _FEW_VALUES, fitted.sampler.context
    ):
        log.warning(
            "The history of %s has fewer than %d values. Its forecast is wide, and leans on the "
            "series that the model learnt from.",
            _some(frame.columns[counts < _FEW_VALUES]),
            _FEW_VALUES,
        )
    if frame.iloc[-1].isna().all():
        log.warning("The history ends in gaps: its last value is at %s.", frame.last_valid_index())
    if (far := _far_outside(preprocessor, frame)).any():
        log.warning(
            "The history of %s lies far outside the values that the model learnt from. %s",
            _some(frame.columns[far]),
            "The forecast takes its level and scale from that history, and its pattern from the "
            "training rows."
            if local or preprocessor.collection
            else "Do not trust the forecast: train on such data, or use model=pathgan.",
        )


def _far_outside(preprocessor: Preprocessor, frame: pd.DataFrame) -> np.ndarray:
    low, high = preprocessor.train_range
    if preprocessor.collection is not None:  # any member's values count as seen
        width = len(preprocessor.collection.values)
        low = np.resize(low.reshape(-1, width).min(0), frame.shape[1])
        high = np.resize(high.reshape(-1, width).max(0), frame.shape[1])
    level = frame.iloc[-_RECENT:].median().to_numpy()
    beyond = np.maximum(level - high, low - level)
    shrunk = (low > 0) & (level > 0) & (level < low / (1 + _FAR))
    return ((beyond > _FAR * (high - low)) & (high > low)) | shrunk


def _some(names: pd.Index) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(map(repr, names[:3])) + more
