"""Backtest a saved model, on its own data or on other data."""

import json
import logging
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from tsgan_lab.data.dataset import Dataset, DataSettings, Interval, make_dataset
from tsgan_lab.errors import TsganError
from tsgan_lab.inference import storage
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.inputs import read_for, separate
from tsgan_lab.running import fitting
from tsgan_lab.running.config import Config, compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.folders import check_free, fresh_folder, stored_config
from tsgan_lab.running.judging import assemble_baselines, judge, publish
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.stopwatch import Stopwatch

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """The arguments of `evaluate`; `None` leaves a setting as the run had it."""

    input: str | None
    reading: dict[str, Any] | None
    split: tuple[float | None, ...] | None
    horizon: int | None
    paths: int | None
    seed: int | None


def evaluate_saved(run: Path, request: Request, output: Path | None) -> None:
    clock = Stopwatch()
    if output is not None:
        check_free(output)
    fitted = storage.load(run)
    settings = Settings.of(_config(run, fitted, request))
    if request.input is None:
        dataset = _own_data(run, settings)
    else:
        dataset = _other_data(fitted, request, settings.seed)
    if dataset.validation_end < fitted.sampler.least_context:
        raise TsganError(
            f"The model reads {fitted.sampler.least_context} rows of history, and only "
            f"{dataset.validation_end} come before the test rows. Give more rows, or change split."
        )
    with clock.lap("baselines"):
        baselines = [fitting.train(each).fitted for each in assemble_baselines(settings, dataset)]
    with clock.lap("backtest"):
        judgement = judge(settings, dataset, fitting.Trained(fitted, {}), baselines, None)
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
    folder = output or fresh_folder(Path("outputs") / f"{stamp}_evaluation")
    publish(folder, settings, judgement, {"evaluated": run.name}, clock)


def _config(run: Path, fitted: Fitted, request: Request) -> Config:
    if request.input is None:
        if not (run / ".hydra").is_dir():
            raise TsganError(f"{run} holds a model without its data. Add input=your.csv.")
        config = stored_config(run)
        changes = {"split": request.split, "horizon": request.horizon}
        config["data"] |= {key: value for key, value in changes.items() if value is not None}
    else:
        config = plain(compose_config(["data=file"]))
    config["model"]["name"] = fitted.name
    config["trainer"] |= {"accelerator": "cpu", "devices": 1, "num_nodes": 1}
    config["evaluation"]["paths"] = request.paths or config["evaluation"]["paths"]
    return config if request.seed is None else config | {"seed": request.seed}


def _own_data(run: Path, settings: Settings) -> Dataset:
    dataset = load_dataset(settings.data, settings.seed)
    if (run / "metrics.json").is_file():
        then = json.loads((run / "metrics.json").read_text(encoding="utf-8"))["data"]
        if then["fingerprint"] != dataset.fingerprint:
            log.warning("The run's data has changed since it was trained; scoring it as it is now.")
        if dataset.validation_end < then["validation_end"]:
            log.warning("Some test rows were trained or validated on, which flatters the model.")
    return dataset


def _other_data(fitted: Fitted, request: Request, seed: int) -> Dataset:
    assert request.input is not None
    frame, covariates = separate(fitted, read_for(fitted, request.input, request.reading))
    encoder, known = fitted.encoder, len(fitted.encoder.known_covariates)
    bounds: dict[str, Interval] = {
        name: (float(low), float(high))
        for name, (low, high) in zip(frame.columns, encoder.bounds.T, strict=True)
    }
    settings = DataSettings(
        name=Path(request.input).name,
        horizon=request.horizon or fitted.sampler.shape.horizon,
        split=request.split,
        bounds=bounds,
        holidays=encoder.holidays if isinstance(frame.index, pd.DatetimeIndex) else None,
        known_covariates=fitted.covariates[:known],
        past_covariates=fitted.covariates[known:],
    )
    table = pd.concat([frame, covariates], axis=1).set_axis(covariates.index)
    dataset = make_dataset(table, settings, seed)
    positions = encoder.grid.positions(dataset.test.index)
    if encoder.grid.freq is not None and positions[0] < encoder.grid.rows and positions[-1] >= 0:
        log.warning("The test rows overlap the model's training period, which may flatter it.")
    return dataset
