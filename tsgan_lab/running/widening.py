"""Widen the bands of a model whose series was too short to validate it on."""

from dataclasses import replace

import numpy as np

from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.predictor import Predictor
from tsgan_lab.running.assembly import TrainingSetup

_PATHS = 200
# An sd from n changes is itself uncertain. Student's t then has a 90 % band that is about
# 1 + this / n times the Gaussian's.
_SMALL_SAMPLE = 1.2


def widened_if_short(setup: TrainingSetup, fitted: Fitted) -> Fitted:
    """`fitted`, with spread factors that make it no more certain than a random walk.

    A model fits so few rows almost exactly, and its errors there say little. So at lead h the
    paths' variance is raised to h s² + (their mean − the last value)², where s² is the series' mean
    squared change. The factor is the columns' median.
    """
    dataset = setup.dataset
    # A model that scales by its history needs no validation rows, so it is widened in any case.
    if not dataset.short or (
        setup.settings.model.calibration == "never" and not fitted.sampler.local
    ):
        return fitted
    rows, horizon = dataset.frame.iloc[: fitted.learnt_rows], dataset.horizon
    predictor = Predictor.on(fitted.sampler, fitted.preprocessor, rows, dataset.covariates)
    paths = predictor.in_model_space(np.array([len(rows)]), horizon, _PATHS, setup.settings.seed)
    series = predictor.preprocessed.series.to("cpu")
    values, observed = series.values.double().numpy(), series.mask.numpy()
    is_change = observed[1:] & (observed.cumsum(0)[:-1] > 0)
    count = is_change.sum(0).clip(1)
    step_variance = (np.diff(values, axis=0) ** 2 * is_change).sum(0) / count
    leads, own = np.arange(1, horizon + 1)[:, None], paths[:, 0].std(0)  # own: [lead, column]
    wanted = np.sqrt(leads * step_variance + (paths[:, 0].mean(0) - values[-1]) ** 2)
    wanted *= 1 + _SMALL_SAMPLE / count
    usable = (step_variance > 0) & (own > 1e-6 * wanted).all(0)
    if not usable.any():
        return fitted
    return replace(fitted, spread=np.median(wanted[:, usable] / own[:, usable], 1).clip(1))
