"""Fit the spread factors of `inference.calibration` on validation rows, and test if they help.

Calibration scales the paths about their mean by one factor per lead time, in the model's own
(transformed) space: x ← mean + factor[lead] · (x − mean). SAD is `metrics.CoverageSAD`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.metrics import ORIGIN_AXIS, CoverageAlong
from tsgan_lab.evaluation.outcome import LEVELS, Outcome
from tsgan_lab.evaluation.uncertainty import overlap_of, sad_error
from tsgan_lab.inference.calibration import rescale_spread
from tsgan_lab.inference.predictor import Predictor

# These values were chosen by trial.
_MAX_CELLS = 40_000  # origins × steps × columns to fit on, which bounds time and memory
_WIDTH_ORIGINS = 32  # a ratio of two widths, drawn with the same noise, needs few
_MIN_FORECASTS = 10  # with fewer, nothing is fitted
_FACTOR_RANGE = (0.5, 4.0)  # each factor is clipped to this
_BANDWIDTH = 0.5  # the sd of the kernel that smooths the factors, in log lead time
_MAX_ZERO_SHARE = 0.1  # a column with exact zeros is left out if it has more of them
_FLOOR_TOLERANCE = 1e-5  # a value this near the model's lower bound counts as on it

# The factors help if they pass all four tests, so that a sound model is not rescaled by chance.
_MIN_SAD_OVER_ERROR = 2.0  # SAD before calibration, over its sampling error
_MIN_SAD_GAIN = 0.05  # the fall in SAD on held-out origins
_MAX_CRPS_RISE_PER_SAD = 0.1  # CRPS may rise by 1 % for each 0.1 of SAD gained
_MAX_FACTOR_RATIO = 1.8  # between the factors of the two halves of the origins


@dataclass(frozen=True)
class Calibration:
    factors: np.ndarray  # [lead]
    widths: np.ndarray  # [lead]: of the paths before the factors, as `_widths` measures them
    helps: bool  # whether `model.calibration=auto` should apply them
    held_out: dict[str, float]  # SAD and CRPS before and after, by two-fold cross-validation


def calibrate(predictor: Predictor, validation: Backtest, steps: Backtest) -> Calibration | None:
    """Fit the factors, and test them by two-fold cross-validation over the origins.

    Args:
        predictor: The model. Any factors that it already has are ignored.
        validation: The full-horizon backtest on the validation rows.
        steps: A one-step backtest on the same rows. It is cheap enough to have many more origins,
            and then gives the first lead's factor.

    Returns:
        None if there is nothing to fit: too few origins, no spread, or paths that are not finite.
    """
    predictor = replace(predictor, spread=None)
    outcome = _in_model_space(predictor, validation)
    count, overlap = len(validation.origins), overlap_of(validation.origins, validation.horizon)
    if count < _MIN_FORECASTS and outcome.truth.shape[2] >= _MIN_FORECASTS:
        # Many short series: each column at each origin counts as a forecast of its own.
        outcome, overlap = _by_column(outcome), float(count)
        count = len(outcome.truth)
    if count < _MIN_FORECASTS or not outcome.observed.any():
        return None
    if not np.isfinite(outcome.samples).all() or not np.ptp(outcome.samples, axis=0).any():
        return None
    halves = slice(0, count // 2), slice(count // 2, count)
    rescaled, by_half = np.empty_like(outcome.samples), []
    for fitted_on, applied_to in (halves, halves[::-1]):
        factors = fit_factors(Outcome(outcome.samples[:, fitted_on], outcome.truth[fitted_on]))
        rescaled[:, applied_to] = rescale_spread(outcome.samples[:, applied_to], factors)
        by_half.append(factors)
    sad_before, crps_before = _sad_and_crps(outcome)
    sad_after, crps_after = _sad_and_crps(Outcome(rescaled, outcome.truth))
    gain = sad_before - sad_after
    error = _sad_error(outcome, overlap)
    helps = (
        sad_before > _MIN_SAD_OVER_ERROR * error
        and gain > _MIN_SAD_GAIN
        and crps_after < crps_before * (1 + _MAX_CRPS_RISE_PER_SAD * gain)
        # The halves disagree if one holds a level shift, which says nothing about other forecasts.
        and abs(np.log(by_half[0] / by_half[1]).mean()) < np.log(_MAX_FACTOR_RATIO)
    )
    held_out = {
        "coverage_sad_error": error,
        "coverage_sad_before": sad_before,
        "coverage_sad_after": sad_after,
        "crps_after_over_before": crps_after / crps_before,
    }
    factors = fit_factors(outcome)
    if len(steps.origins) > count and (first := _in_model_space(predictor, steps)).observed.any():
        factors[0] = fit_factors(first)[0]
    return Calibration(factors, _widths(predictor, validation), helps, held_out)


def factors_after_refit(
    trial: Calibration, predictor: Predictor, validation: Backtest
) -> np.ndarray:
    """The factors [lead] for weights that have since learnt the validation rows.

    A refit changes the paths' width, so the old factors no longer hold. New ones cannot be fitted
    on rows that were learnt: their errors are too small. So these give the new paths the width that
    the old ones needed, from the same origins: old factor × old width / new width.
    """
    widths = _widths(predictor, validation)
    factors = trial.factors * trial.widths / widths
    return np.where(np.isfinite(factors), np.clip(factors, *_FACTOR_RANGE), trial.factors)


def fit_factors(outcome: Outcome) -> np.ndarray:
    """The factors [lead] that make the central intervals of `LEVELS` cover as they claim.

    An interval of level p just reaches the truth y when scaled by r = |y − mean| / |end − mean|,
    where `end` is its end on the side of y. The p-quantile of r over a lead's cells is therefore
    the factor that gives coverage p. Its logarithm is averaged over the levels, and then smoothed
    over the leads with a Gaussian kernel, in which each lead is weighted by its number of cells.
    """
    horizon = outcome.truth.shape[1]
    log_factors, counts = np.zeros(horizon), outcome.observed.sum((0, 2))
    residual = -outcome.mean_error
    for level in LEVELS:
        low, high = (end + residual for end in outcome.interval_errors(level))
        needed = np.abs(residual) / np.maximum(np.where(residual > 0, high, -low), 1e-12)
        for lead in np.flatnonzero(counts):
            factor = np.quantile(
                needed[:, lead][outcome.observed[:, lead]], level, method="weibull"
            )
            log_factors[lead] += np.log(np.clip(factor, *_FACTOR_RANGE)) / len(LEVELS)
    # Spread changes fastest over the first leads, so neighbours are near in log lead time.
    leads = np.log1p(np.arange(horizon))
    weights = counts * np.exp(-((leads[:, None] - leads) ** 2) / (2 * _BANDWIDTH**2))
    return np.exp(weights @ log_factors / np.maximum(weights.sum(1), 1e-300))


def _in_model_space(predictor: Predictor, validation: Backtest) -> Outcome:
    """Samples and truth in the model's space, with NaN for cells that say nothing about spread.

    Wide data is thinned to evenly spaced columns.
    """
    origins, horizon, paths = validation.origins, validation.horizon, validation.paths
    columns = predictor.columns
    used = slice(None, None, math.ceil(len(origins) * horizon * columns / _MAX_CELLS))
    samples = [
        predictor.in_model_space(origins[chunk], horizon, paths, validation.seed)[..., used].copy()
        for chunk in predictor.chunks(len(origins), horizon, paths)
    ]
    series, rows = predictor.preprocessed.series, origins[:, None] + np.arange(horizon)
    values, mask = (table[:, used].cpu().numpy()[rows] for table in (series.values, series.mask))
    # A value on a bound or in a constant column is met exactly, whatever the spread.
    real, preprocessor = validation.truth()[..., used], predictor.preprocessor
    informative = (real > preprocessor.bounds[0, used]) & (real < preprocessor.bounds[1, used])
    informative &= np.ptp(preprocessor.train_range[:, used], axis=0) > 0
    informative &= values > predictor.lowest()[used] + _FLOOR_TOLERANCE
    if predictor.preprocessed.projector is not None:
        # Leaving out the zeros of a column that has many would leave a biased sample.
        rare = (real == 0).mean((0, 1)) < _MAX_ZERO_SHARE
        informative &= ((real != 0) & rare) | ~predictor.preprocessed.projector.resting[used]
    return Outcome(np.concatenate(samples, 1), np.where(mask & informative, values, np.nan))


def _widths(predictor: Predictor, validation: Backtest) -> np.ndarray:
    """[lead]: the paths' mean absolute deviation, in units of each column's range in the truth.

    That unit makes it comparable between models whose transforms were fitted on other rows.
    """
    some = validation.origins[:: math.ceil(len(validation.origins) / _WIDTH_ORIGINS)]
    outcome = _in_model_space(predictor, replace(validation, origins=some))
    deviation = np.abs(outcome.samples - outcome.samples.mean(0)).mean(0)
    cells = outcome.truth.reshape(-1, outcome.truth.shape[2])
    size = np.fmax.reduce(cells) - np.fmin.reduce(cells)
    relative = np.divide(deviation, size, out=np.zeros_like(deviation), where=size > 0)
    return np.maximum(relative.mean((0, 2)), 1e-12)


def _by_column(outcome: Outcome) -> Outcome:
    """One single-column forecast for each (column, origin) that has an observed value."""
    paths, _, horizon, _ = outcome.samples.shape
    samples = np.moveaxis(outcome.samples, 3, 1).reshape(paths, -1, horizon, 1)
    truth = np.moveaxis(outcome.truth, 2, 0).reshape(-1, horizon, 1)
    observed = ~np.isnan(truth).all((1, 2))
    return Outcome(samples[:, observed], truth[observed])


def _sad_error(outcome: Outcome, overlap: float) -> float:
    coverage = CoverageAlong(ORIGIN_AXIS, len(outcome.truth))
    coverage.update(outcome)
    # Not `compute`, which sums over ranks: every rank already holds the whole outcome.
    return sad_error((coverage.total / coverage.count).numpy(), overlap)


def _sad_and_crps(outcome: Outcome) -> tuple[float, float]:
    sad = sum(abs(outcome.covered(level)[outcome.observed].mean() - level) for level in LEVELS)
    return float(sad), float(outcome.crps[outcome.observed].mean())
