"""Train an assembled model, keep its best weights, and calibrate it."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger

from tsgan_lab.data.reading import Source
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.calibrate import Calibration, calibrate, factors_after_refit
from tsgan_lab.inference.draw_warnings import warn_of_outliers
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.members import draws_members
from tsgan_lab.inference.model import Model, PanelModel
from tsgan_lab.inference.predictor import Predictor
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.memory import explaining_shortage
from tsgan_lab.randomness import PROCESS_STATE
from tsgan_lab.running.advice import divergence_advice
from tsgan_lab.running.assembly import TrainingSetup, assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset, load_members
from tsgan_lab.running.panel import PanelSetup, assemble_panel
from tsgan_lab.running.ranks.devices import current_device, on_its_own
from tsgan_lab.running.refitting import refit
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.trainer.loop import attachments, train_method
from tsgan_lab.running.widening import widened_if_short

log = logging.getLogger(__name__)

_CALIBRATION_ORIGINS = 5000  # at most, of one-step forecasts; it bounds the cost


@dataclass(frozen=True)
class Trained:
    fitted: Fitted
    trial: Calibration | None = None  # of the weights before any refit, if calibration was tried

    @property
    def calibration(self) -> dict[str, Any]:
        return self.trial.held_out if self.trial else {}


def fit(
    series: Source,
    model: str | None = None,
    horizon: int | None = None,
    seed: int | None = None,
    overrides: Sequence[str] = (),
) -> Model:
    """Train a model on one device.

    No rows are held back for a test: the last 15 % validate, and are then learnt too. Nothing is
    written unless `overrides` name a logger or a checkpoint callback. Calls from several threads
    run one at a time.

    Args:
        series: A DataFrame, a Series, a polars or Arrow table, or a file's path.
        model: A choice of the config group `model`, such as "linear", "forgan" or "panel". By
            default "pathgan".
        horizon: The steps to forecast. By default it follows from the series' step and length.
            A panel has none.
        seed: The seed of the weights and of training. By default 0.
        overrides: Further keys of the `train` command, each as "key=value". `configs/train.yaml`
            lists them.

    Returns:
        The model with the weights that validated best. If the loss turns NaN or infinite, a warning
        is logged, and these are the best weights up to then.

    Raises:
        TsganError: The data cannot be read or is too short, or a setting is unknown, out of range
            or asks for several devices.

    Examples:
        >>> model = tsgan_lab.fit("load.csv", horizon=24, overrides=["trainer.max_steps=500"])
        >>> model.forecast(paths=200, seed=0).quantiles([0.05, 0.95])
    """
    settings = _settings(model, horizon, seed, overrides)
    shortage = explaining_shortage("Use fewer rows or columns, or a smaller batch or horizon.")
    with PROCESS_STATE, on_its_own(settings.trainer), shortage:
        setup = _setup(series, settings)
        with attachments(setup) as (loggers, callbacks):
            train_method(setup, loggers, callbacks)
        if isinstance(setup, PanelSetup):
            result: Model = PanelModel(setup.finished())
        else:
            result = Model(widened_if_short(setup, finish(setup).fitted))
    if setup.method is not None and setup.method.record.diverged_at is not None:
        log.warning("%s", divergence_message(setup))
    return result


def prepare(
    series: Source,
    model: str | None,
    horizon: int | None,
    seed: int | None,
    overrides: Sequence[str],
) -> TrainingSetup:
    """What `fit` would train, for the caller's own Trainer."""
    settings = _settings(model, horizon, seed, overrides)
    with PROCESS_STATE, on_its_own(settings.trainer):
        if draws_members(settings.model.generator):
            raise TsganError(
                f"{settings.model.name} trains only by tsgan_lab.fit, or the train command."
            )
        return _series_setup(series, settings)


def _settings(
    model: str | None, horizon: int | None, seed: int | None, overrides: Sequence[str]
) -> Settings:
    if isinstance(overrides, str):
        raise TsganError(f"overrides is a list: write overrides=[{overrides!r}].")
    named = {"model": model, "data.horizon": horizon, "seed": seed}
    arguments = [f"{key}={value}" for key, value in named.items() if value is not None]
    with PROCESS_STATE:
        return Settings.of(
            plain(compose_config(["data=file", "logger=none", *arguments, *overrides]))
        )


def _setup(series: Source, settings: Settings) -> TrainingSetup | PanelSetup:
    if draws_members(settings.model.generator):
        return assemble_panel(settings, load_members(settings.data, series))
    return _series_setup(series, settings)


def _series_setup(series: Source, settings: Settings) -> TrainingSetup:
    source = os.fspath(series) if isinstance(series, os.PathLike) else series
    setup = assemble(settings, load_dataset(settings.data, settings.seed, source, with_test=False))
    log_value_rules(setup)
    warn_of_unread_covariates(setup)
    warn_of_training_outliers(setup)
    return setup


def train(
    setup: TrainingSetup,
    loggers: Sequence[Logger] | None = None,
    callbacks: Sequence[Callback] = (),
) -> Trained:
    train_method(setup, loggers, callbacks)
    return finish(setup)


def finish(setup: TrainingSetup) -> Trained:
    """What follows the last step: load the best weights, calibrate and refit."""
    if setup.method is not None:
        setup.fitted.sampler.load_state_dict(setup.method.record.best)
    _weigh_parts(setup)
    setup.fitted.sampler.to(current_device(setup.settings.trainer.accelerator)).eval()
    return _refitted(setup, _calibrated(setup), setup.dataset.validation_end)


def model_to_save(setup: TrainingSetup, scored: Trained) -> Fitted:
    """For a user's own file without a `data.split`, refit on the test rows too.

    Any other data has agreed test rows, which the saved model must not have learnt.
    """
    data = setup.settings.data
    own_file = data["source"] is None and data["split"] is None
    final = _refitted(setup, scored, len(setup.dataset.frame)) if own_file else scored
    return widened_if_short(setup, final.fitted)


def validation_backtest(setup: TrainingSetup) -> Backtest | None:
    settings, dataset = setup.settings, setup.dataset
    origins = settings.evaluation.validation_origins(dataset, dataset.horizon)
    if len(origins) == 0:
        return None
    return Backtest(dataset, origins, dataset.horizon, settings.evaluation.paths, settings.seed)


def _weigh_parts(setup: TrainingSetup) -> None:
    sampler = setup.fitted.sampler
    if type(sampler).weigh_parts is not Sampler.weigh_parts:  # preprocessing all rows takes time
        sampler.cpu().eval()
        rows = _without_test_rows(setup).preprocessed
        with torch.no_grad():
            series = rows.wide.stacked() if rows.wide else rows.series
            sampler.weigh_parts(series, setup.dataset.train_end)


def _calibrated(setup: TrainingSetup) -> Trained:
    """Call the sampler's own `calibrate`, then fit factors on the spread, on validation rows."""
    fitted, mode = setup.fitted, setup.settings.model.calibration
    if mode == "never" or fitted.learnt_rows >= setup.dataset.validation_end:
        return Trained(fitted)
    sample = setup.for_validation()
    validation, dataset = validation_backtest(sample), sample.dataset
    if validation is None:
        return Trained(fitted)
    predictor = _without_test_rows(sample)
    if dataset.collection is None and sample.fitted is fitted:
        with torch.no_grad():
            fitted.sampler.calibrate(predictor.preprocessed.series, dataset.train_end)
    origins = setup.settings.evaluation.validation_origins(dataset, 1, _CALIBRATION_ORIGINS)
    trial = calibrate(predictor, validation, replace(validation, origins=origins, horizon=1))
    if trial is not None and (trial.helps or mode == "always"):
        fitted = replace(fitted, spread=trial.factors)
    return Trained(fitted, trial)


def _refitted(setup: TrainingSetup, trained: Trained, end: int) -> Trained:
    """Having learnt the rows before `end`, and with factors that suit the new weights."""
    fitted = refit(setup, trained.fitted, end)
    if fitted is not trained.fitted and fitted.spread is not None:
        sample = replace(setup, fitted=fitted).for_validation()
        validation = validation_backtest(sample)
        assert trained.trial is not None and validation is not None
        factors = factors_after_refit(trained.trial, _without_test_rows(sample), validation)
        fitted = replace(fitted, spread=factors)
    return replace(trained, fitted=fitted)


def _without_test_rows(setup: TrainingSetup) -> Predictor:
    fitted, dataset = setup.fitted, setup.dataset
    rows = dataset.frame.iloc[: dataset.validation_end]
    return Predictor.on(fitted.sampler, fitted.preprocessor, rows, dataset.covariates)


def log_value_rules(setup: TrainingSetup) -> None:
    """State the rules that were found, so that a wrong one shows before training."""
    rules = setup.fitted.preprocessor.rules
    if rules is not None and (found := rules.describe(setup.dataset.value_names)):
        log.info("Value rules (data.rules overrides them): %s.", "; ".join(found))


def warn_of_training_outliers(setup: TrainingSetup) -> None:
    if type(setup.fitted.sampler).outlier_chances is not Sampler.outlier_chances:
        rows = setup.dataset.frame.iloc[: setup.dataset.validation_end]
        warn_of_outliers(_without_test_rows(setup), rows, len(rows), "the training rows")


def warn_of_unread_covariates(setup: TrainingSetup) -> None:
    """Name each covariate and attribute of the data that the model ignores."""
    fitted, collection = setup.fitted, setup.fitted.preprocessor.collection
    unread = [f"the covariate {name!r}" for name in fitted.unread_covariates]
    if collection is not None and not fitted.sampler.reads_input("attributes"):
        unread += [f"the attribute {name!r}" for name in collection.attributes]
    if unread:
        log.warning(
            "%s ignores %s. pathgan, linear, forgan, crgan and mtgan read covariates of both "
            "kinds, and attributes.",
            fitted.name,
            ", ".join(unread),
        )


def divergence_message(setup: TrainingSetup | PanelSetup) -> str:
    assert setup.method is not None
    record = setup.method.record
    return (
        f"The loss turned NaN or infinite by step {record.diverged_at}, so training stopped. The "
        f"best model so far, of step {record.best_step}, was kept. "
        f"{divergence_advice(setup.settings.model.method)}"
    )
