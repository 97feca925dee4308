"""Fit the spread factors of `inference.calibration` on validation rows, and judge if they help."""

from dataclasses import dataclass, replace

import numpy as np

from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.metrics import LEVELS, CoverageAlong
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.evaluation.uncertainty import overlap_of, sad_error
from tsgan_lab.inference.calibration import rescale_spread
from tsgan_lab.inference.predictor import Predictor

MOST_CELLS = 40_000
_LEAST_CASES = 10
_LIMITS = (0.5, 4.0)
# "Clearly helps": SAD is well above its sampling error, and on held-out validation origins it
# falls by at least 0.05 while CRPS barely rises: by 1 % at most for each 0.1 of SAD gained.
_LEAST_SAD_OVER_ERROR = 2.0
_LEAST_SAD_GAIN = 0.05
_CRPS_LOSS_PER_SAD = 0.1
_MOST_DISAGREEMENT = 1.8  # between the factors of the two halves
_MOST_ZEROS = 0.1


@dataclass(frozen=True)
class Calibration:
    factors: np.ndarray  # [lead]
    helps: bool
    held_out: dict[str, float]  # SAD and CRPS before and after, by two-fold cross-validation


def calibrate(predictor: Predictor, validation: Backtest, steps: Backtest) -> Calibration | None:
    """None where there is nothing to fit: too few origins, no spread, or paths that blew up.

    `steps` looks one step ahead, which is cheap enough for many more origins.
    """
    predictor = replace(predictor, spread=None)
    outcome = _in_model_space(predictor, validation)
    count, overlap = len(validation.origins), overlap_of(validation.origins, validation.horizon)
    if count < _LEAST_CASES and outcome.truth.shape[2] >= _LEAST_CASES:
        # Short series: each column at each origin is a case of its own.
        outcome, overlap = _by_column(outcome), float(count)
        count = len(outcome.truth)
    if count < _LEAST_CASES or not np.isfinite(outcome.samples).all() or not outcome.observed.any():
        return None
    if not np.ptp(outcome.samples, axis=0).any():
        return None
    halves = slice(0, count // 2), slice(count // 2, count)
    rescaled, by_half = np.empty_like(outcome.samples), []
    for fitted_on, applied_to in (halves, halves[::-1]):
        factors = fit_factors(Outcome(outcome.samples[:, fitted_on], outcome.truth[fitted_on]))
        rescaled[:, applied_to] = rescale_spread(outcome.samples[:, applied_to], factors)
        by_half.append(factors)
    sad_before, crps_before = _quality(outcome)
    sad_after, crps_after = _quality(Outcome(rescaled, outcome.truth))
    gain = sad_before - sad_after
    helps = gain > _LEAST_SAD_GAIN and crps_after < crps_before * (1 + _CRPS_LOSS_PER_SAD * gain)
    error = _sad_error(outcome, overlap)
    helps &= sad_before > _LEAST_SAD_OVER_ERROR * error
    # One shift of level among the validation rows says nothing of how wide other bands should be.
    helps &= abs(np.log(by_half[0] / by_half[1]).mean()) < np.log(_MOST_DISAGREEMENT)
    held_out = {
        "coverage_sad_error": error,
        "coverage_sad_before": sad_before,
        "coverage_sad_after": sad_after,
        "crps_after_over_before": crps_after / crps_before,
    }
    factors = fit_factors(outcome)
    if len(steps.origins) > count and (first := _in_model_space(predictor, steps)).observed.any():
        factors[0] = fit_factors(first)[0]
    return Calibration(factors, helps, held_out)


def fit_factors(outcome: Outcome) -> np.ndarray:
    """Per lead, the factor that makes the intervals of `LEVELS` cover as they should, smoothed."""
    horizon = outcome.truth.shape[1]
    logs, counts = np.zeros(horizon), outcome.observed.sum((0, 2))
    miss = -outcome.mean_error
    for level in LEVELS:
        low, high = (end + miss for end in outcome.interval_errors(level))
        # The factor at which each interval would just reach the truth.
        needed = np.abs(miss) / np.maximum(np.where(miss > 0, high, -low), 1e-12)
        for lead in np.flatnonzero(counts):
            factor = np.quantile(
                needed[:, lead][outcome.observed[:, lead]], level, method="weibull"
            )
            logs[lead] += np.log(np.clip(factor, *_LIMITS)) / len(LEVELS)
    # Spread changes fastest over the first leads, so neighbours are near in log lead time.
    leads = np.log1p(np.arange(horizon))
    weights = counts * np.exp(-((leads[:, None] - leads) ** 2) / (2 * 0.5**2))
    return np.exp(weights @ logs / np.maximum(weights.sum(1), 1e-300))


def _in_model_space(predictor: Predictor, validation: Backtest) -> Outcome:
    """Of wide data, evenly spaced columns stand for all."""
    origins, horizon, paths = validation.origins, validation.horizon, validation.paths
    columns = predictor.columns
    kept = slice(None, None, -(-len(origins) * horizon * columns // MOST_CELLS))
    samples = [
        predictor.in_model_space(origins[chunk], horizon, paths, validation.seed)[..., kept].copy()
        for chunk in predictor.chunks(len(origins), horizon, paths)
    ]
    series, rows = predictor.preprocessed.series, origins[:, None] + np.arange(horizon)
    values, mask = (table[:, kept].cpu().numpy()[rows] for table in (series.values, series.mask))
    # A value on a bound or in a constant column is met exactly, whatever the spread.
    real, preprocessor = validation.truth()[..., kept], predictor.preprocessor
    free = (real > preprocessor.bounds[0, kept]) & (real < preprocessor.bounds[1, kept])
    free &= np.ptp(preprocessor.train_range[:, kept], axis=0) > 0
    free &= values > predictor.lowest()[kept] + 1e-5
    if predictor.preprocessed.projector is not None:
        # Leaving out the zeros of a column that has many would keep only its surprises.
        rare = (real == 0).mean((0, 1)) < _MOST_ZEROS
        free &= ((real != 0) & rare) | ~predictor.preprocessed.projector.resting[kept]
    return Outcome(np.concatenate(samples, 1), np.where(mask & free, values, np.nan))


def _by_column(outcome: Outcome) -> Outcome:
    paths, _, horizon, _ = outcome.samples.shape
    samples = np.moveaxis(outcome.samples, 3, 1).reshape(paths, -1, horizon, 1)
    truth = np.moveaxis(outcome.truth, 2, 0).reshape(-1, horizon, 1)
    seen = ~np.isnan(truth).all((1, 2))
    return Outcome(samples[:, seen], truth[seen])


def _sad_error(outcome: Outcome, overlap: float) -> float:
    coverage = CoverageAlong(0, len(outcome.truth))
    coverage.update(outcome)
    # Read directly: every rank holds all of this outcome, so there is nothing to exchange.
    return sad_error((coverage.total / coverage.count).numpy(), overlap)


def _quality(outcome: Outcome) -> tuple[float, float]:
    sad = sum(abs(outcome.covered(level)[outcome.observed].mean() - level) for level in LEVELS)
    return float(sad), float(outcome.crps[outcome.observed].mean())
