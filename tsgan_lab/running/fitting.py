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
from tsgan_lab.evaluation.calibrate import calibrate
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.model import Model
from tsgan_lab.inference.predictor import Predictor
from tsgan_lab.running.advice import steadier
from tsgan_lab.running.assembly import Trainee, assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.ranks.devices import current_device, on_its_own
from tsgan_lab.running.refitting import refit
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.trainer.loop import attachments, train_method

log = logging.getLogger(__name__)

_ONE_STEP_ORIGINS = 5000


@dataclass(frozen=True)
class Trained:
    fitted: Fitted
    calibration: dict[str, Any]  # what the trial on validation rows showed


def fit(
    series: Source,
    model: str | None = None,
    horizon: int | None = None,
    seed: int | None = None,
    overrides: Sequence[str] = (),
) -> Model:
    """Train on a DataFrame, a Series or a file. `overrides` are those of the `train` command.

    Nothing is written, and no rows are held back for a test: the last 15 % validate, and are then
    learnt too.
    """
    settings = _settings(model, horizon, seed, overrides)
    with on_its_own(settings.trainer):
        trainee = _trainee(series, settings)
        with attachments(trainee) as (loggers, callbacks):
            fitted = train(trainee, loggers, callbacks).fitted
    if trainee.method is not None and trainee.method.record.diverged_at is not None:
        log.warning("%s", divergence_message(trainee))
    return Model(fitted)


def prepare(
    series: Source,
    model: str | None,
    horizon: int | None,
    seed: int | None,
    overrides: Sequence[str],
) -> Trainee:
    """What `fit` would train, for the caller's own Trainer."""
    settings = _settings(model, horizon, seed, overrides)
    with on_its_own(settings.trainer):
        return _trainee(series, settings)


def _settings(
    model: str | None, horizon: int | None, seed: int | None, overrides: Sequence[str]
) -> Settings:
    if isinstance(overrides, str):
        raise TsganError(f"overrides is a list: write overrides=[{overrides!r}].")
    named = {"model": model, "data.horizon": horizon, "seed": seed}
    arguments = [f"{key}={value}" for key, value in named.items() if value is not None]
    return Settings.of(plain(compose_config(["data=file", "logger=none", *arguments, *overrides])))


def _trainee(series: Source, settings: Settings) -> Trainee:
    source = os.fspath(series) if isinstance(series, os.PathLike) else series
    trainee = assemble(
        settings, load_dataset(settings.data, settings.seed, source, with_test=False)
    )
    warn_of_unread_covariates(trainee)
    return trainee


def train(
    trainee: Trainee, loggers: Sequence[Logger] | None = None, callbacks: Sequence[Callback] = ()
) -> Trained:
    train_method(trainee, loggers, callbacks)
    return finish(trainee)


def finish(trainee: Trainee) -> Trained:
    """What follows the last step: take the weights that validation kept, calibrate and refit."""
    if trainee.method is not None:
        trainee.fitted.sampler.load_state_dict(trainee.method.record.kept)
    trainee.fitted.sampler.to(current_device(trainee.settings.trainer.accelerator)).eval()
    trained = _calibrated(trainee)
    return replace(trained, fitted=refit(trainee, trained.fitted, trainee.dataset.validation_end))


def model_to_save(trainee: Trainee, scored: Fitted) -> Fitted:
    """A user's own file has no agreed test rows, so the model that they take away learns all."""
    data = trainee.settings.data
    own_file = data["source"] is None and data["split"] is None
    return refit(trainee, scored, len(trainee.dataset.frame)) if own_file else scored


def validation_backtest(trainee: Trainee) -> Backtest | None:
    settings, dataset = trainee.settings, trainee.dataset
    origins = settings.evaluation.validation_origins(dataset, dataset.horizon)
    if len(origins) == 0:
        return None
    return Backtest(dataset, origins, dataset.horizon, settings.evaluation.paths, settings.seed)


def _calibrated(trainee: Trainee) -> Trained:
    fitted, mode = trainee.fitted, trainee.settings.model.calibration
    if mode == "never" or fitted.learnt_rows >= trainee.dataset.validation_end:
        return Trained(fitted, {})
    some = trainee.for_validation()
    validation, dataset = validation_backtest(some), some.dataset
    if validation is None:
        return Trained(fitted, {})
    seen = dataset.frame.iloc[: dataset.validation_end]
    predictor = Predictor.on(fitted.sampler, some.fitted.encoder, seen, dataset.covariates)
    if dataset.collection is None and some.fitted is fitted:
        with torch.no_grad():
            fitted.sampler.calibrate(predictor.encoded.series, dataset.train_end)
    origins = trainee.settings.evaluation.validation_origins(dataset, 1, _ONE_STEP_ORIGINS)
    trial = calibrate(predictor, validation, replace(validation, origins=origins, horizon=1))
    if trial is None:
        return Trained(fitted, {})
    if trial.helps or mode == "always":
        fitted = replace(fitted, spread=trial.factors)
    return Trained(fitted, trial.held_out)


def warn_of_unread_covariates(trainee: Trainee) -> None:
    """Also states the value rules, so that a wrong one is seen before training."""
    fitted, encoder = trainee.fitted, trainee.fitted.encoder
    if encoder.rules is not None and (found := encoder.rules.describe(trainee.dataset.value_names)):
        log.info("Value rules (data.rules overrides them): %s.", "; ".join(found))
    unread = encoder.covariates or (encoder.collection and encoder.collection.attributes)
    if unread and not fitted.sampler.reads_covariates:
        log.warning(
            "%s does not read covariates or attributes; pathgan and linear do.", fitted.name
        )


def divergence_message(trainee: Trainee) -> str:
    assert trainee.method is not None
    record = trainee.method.record
    return (
        f"The loss turned NaN or infinite by step {record.diverged_at}, so training stopped. The "
        f"best model so far, of step {record.kept_step}, was kept. "
        f"{steadier(trainee.settings.model.method)}"
    )
