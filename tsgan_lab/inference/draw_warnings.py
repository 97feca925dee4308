"""Warn when a draw sets rows aside, lifts or strains a value rule, or extrapolates a covariate."""

import logging

import numpy as np
import pandas as pd

from tsgan_lab.data.rules.projection import ConstraintProjector
from tsgan_lab.data.schema.columns import UNTESTED
from tsgan_lab.errors import list_briefly
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.predictor import Predictor

log = logging.getLogger(__name__)

# From a covariate's training range, in multiples of that range. A record summer stays within it,
# and Fahrenheit in place of Celsius does not.
_MAX_COVARIATE_DISTANCE = 0.5
_MOST_NAMED = 10  # cells in one warning


def warn_of_outliers(predictor: Predictor, frame: pd.DataFrame, rows: int, where: str) -> None:
    """Name the values that the sampler does not believe, among the last `rows` of `frame`."""
    chances, frame = predictor.outlier_chances(len(frame), rows), frame.iloc[-rows:]

    def named(cells: np.ndarray) -> str:
        values, shown = frame.to_numpy(), cells[::-1][:_MOST_NAMED]  # the latest first
        names = [f"{frame.columns[c]!r} at {frame.index[r]} ({values[r, c]:g})" for r, c in shown]
        more = len(cells) - len(shown)
        return ", ".join(names) + (f" and {more:,} more" if more else "")

    if len(cells := np.argwhere(chances == 1)):
        log.warning(
            "In %s, these values are set aside as outliers or as codes for a gap: %s. If they are "
            "events that can recur, mark them with one of data.known_covariates.",
            where,
            named(cells),
        )
    if len(cells := np.argwhere((chances > 0) & (chances < 1))):
        log.warning(
            "In %s, the last values jump further than any before: %s. Some paths take them for a "
            "new level, and the others for errors. If they are errors, leave those cells empty.",
            where,
            named(cells),
        )


def warn_of_far_covariates(fitted: Fitted, future: pd.DataFrame) -> None:
    """`future` has the known covariates of the steps to draw; in a collection, each member's."""
    if fitted.preprocessor.known_range is None:
        return
    names, (lows, highs) = fitted.known_covariates, fitted.preprocessor.known_range
    columns = future.to_numpy().reshape(-1, len(names)).T
    for name, values, low, high in zip(names, columns, lows, highs, strict=True):
        distance = np.nan_to_num(np.maximum(values - high, low - values))
        if distance.max() > _MAX_COVARIATE_DISTANCE * (high - low):
            log.warning(
                "The covariate %r reaches %g, far outside the %g to %g that the model learnt from. "
                "Its effect there is a guess: check its units.",
                name,
                values[distance.argmax()],
                low,
                high,
            )


def warn_of_rules(
    projector: ConstraintProjector | None, samples: np.ndarray, names: pd.Index
) -> None:
    """`samples` [path, step, column] were drawn from the end of the projector's history."""
    if projector is None:
        return
    for key, columns in projector.lifted().items():
        log.warning(
            "The history of %s breaks the value rule %r, so these paths do not keep it. To keep "
            "it, correct the history, or train with data.rules.%s set.",
            list_briefly(names[columns]),
            key,
            key,
        )
    untested = (projector.rules.nonnegative == UNTESTED) & ~projector.resting
    held = untested & ((samples[:, -1] == 0).mean(0) > 0.5)
    if held.any():
        log.warning(
            "The paths of %s end at zero, because the training rows were never negative. If they "
            "can be, train with data.rules.nonnegative=false.",
            list_briefly(names[held]),
        )
