"""Backtest a saved model, on its own data or on other data."""

import json
import logging
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsgan_lab.data.dataset import Dataset, DataSettings, Interval, split_dataset
from tsgan_lab.data.writing import write_table
from tsgan_lab.errors import TsganError
from tsgan_lab.inference import storage
from tsgan_lab.inference.devices import find_device
from tsgan_lab.inference.exporting import check_outputs
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.inputs import gather_inputs, read_for
from tsgan_lab.running import fitting
from tsgan_lab.running.config import Config, compose_config, plain
from tsgan_lab.running.datasets import load_run_dataset
from tsgan_lab.running.folders import check_free, fresh_folder, stored_config, stored_start
from tsgan_lab.running.ranks.devices import keys_for, on_its_own
from tsgan_lab.running.scoring.backtesting import assemble_baselines, judge, publish
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.stopwatch import Stopwatch

log = logging.getLogger(__name__)

# An input counts as the model's own data if it matches more than this share of the model's last
# values. Chosen by trial.
_SAME_DATA_SHARE = 0.9


@dataclass(frozen=True)
class Request:
    """The arguments of `evaluate`; `None` leaves a setting as the run had it."""

    input: str | None
    reading: dict[str, Any] | None
    split: tuple[float | None, ...] | None
    horizon: int | None
    paths: int | None
    seed: int | None
    device: str = "cpu"
    at: str | None = None
    paths_output: Path | None = None


def evaluate_saved(run: Path, request: Request, output: Path | None) -> None:
    clock = Stopwatch()
    if output is not None:
        check_free(output)
    fitted = storage.load(run)
    settings = Settings.of(_config(run, fitted, request))
    if keep_paths := request.paths_output is not None:
        check_outputs([request.paths_output], None, [request.input], run)
    if request.input is None:
        dataset = _own_data(run, settings)
    else:
        dataset = _other_data(fitted, request, settings.seed)
    fitted, dataset = _out_of_sample(fitted, dataset, own=request.input is None)
    if dataset.validation_end < fitted.sampler.least_context:
        raise TsganError(
            f"The model reads {fitted.sampler.least_context} rows of history, and only "
            f"{dataset.validation_end} come before the test rows. Give more rows, or change split."
        )
    origins = settings.evaluation.test_origins(dataset, dataset.horizon)  # refuses a bad `at`
    if keep_paths and len(origins) == 0:
        raise TsganError("There are no test rows, so paths_output has no paths. Change split.")
    trained = fitting.Trained(fitted.to(find_device(request.device)))
    with on_its_own(settings.trainer):
        with clock.lap("baselines"):
            setups = assemble_baselines(settings, dataset)
            baselines = [fitting.train(each).fitted for each in setups]
        with clock.lap("backtest"):
            results = judge(settings, dataset, trained, baselines, None, keep_paths)
    if request.paths_output is not None and results.paths is not None:
        write_table(results.paths.to_frame(results.evidence.dataset.frame), request.paths_output)
        log.info(
            "Wrote the paths from %d origins to %s",
            len(results.paths.samples),
            request.paths_output,
        )
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
    folder = output or fresh_folder(Path("outputs") / f"{stamp}_evaluation")
    publish(folder, settings, results, {"evaluated": run.name}, clock)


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
    config["trainer"] |= keys_for(find_device(request.device))
    config["evaluation"]["paths"] = request.paths or config["evaluation"]["paths"]
    if request.at is not None:
        config["evaluation"] |= {"at": request.at, "stride": None}
    return config if request.seed is None else config | {"seed": request.seed}


def _own_data(run: Path, settings: Settings) -> Dataset:
    fingerprint = stored_start(run).get("fingerprint")
    dataset = load_run_dataset(settings.data, settings.seed, fingerprint)
    if (run / "metrics.json").is_file():
        then = json.loads((run / "metrics.json").read_text(encoding="utf-8"))["data"]
        # Of a wide collection, metrics.json has only the fingerprint of the backtest's sample.
        if (fingerprint or then["fingerprint"]) != dataset.fingerprint:
            log.warning("The run's data has changed since it was trained; scoring it as it is now.")
        if dataset.validation_end < then["validation_end"]:
            log.warning("Some test rows were trained or validated on, which flatters the model.")
    return dataset


def _other_data(fitted: Fitted, request: Request, seed: int) -> Dataset:
    assert request.input is not None
    inputs = gather_inputs(fitted, read_for(fitted, request.input, request.reading))
    frame, preprocessor = inputs.frame, inputs.preprocessor
    collection, known = preprocessor.collection, len(fitted.known_covariates)
    names = collection.values if collection else frame.columns
    bounds: dict[str, Interval] = {
        name: (float(low), float(high))
        for name, (low, high) in zip(names, preprocessor.bounds.T, strict=False)
    }
    settings = DataSettings(
        name=Path(request.input).name,
        horizon=request.horizon or fitted.sampler.shape.horizon,
        split=request.split,
        bounds=bounds,
        holidays=preprocessor.holidays if isinstance(frame.index, pd.DatetimeIndex) else None,
        known_covariates=fitted.covariates[:known],
        past_covariates=fitted.covariates[known:],
    )
    covariates = inputs.covariates if fitted.covariates else frame.iloc[:, :0]
    return split_dataset(frame, covariates, collection, settings, seed)


def _out_of_sample(fitted: Fitted, dataset: Dataset, own: bool) -> tuple[Fitted, Dataset]:
    """Keep the test out of sample: take the weights from before the refit, or start it later."""
    grid, frame = fitted.preprocessor.grid, dataset.frame
    first = int(grid.positions(frame.index[:2])[0])  # counted from the first training row
    if first + dataset.validation_end >= fitted.learnt_rows or first + dataset.test_end <= 0:
        return fitted, dataset
    if not (own or _is_own_data(fitted, frame)):
        if grid.freq is not None:
            log.warning("The test rows overlap the model's training period, which may flatter it.")
        return fitted, dataset
    if fitted.earlier is not None:
        log.info("The saved model has learnt the test rows, so its weights of before are scored.")
        fitted = fitted.earlier
    start = fitted.learnt_rows - first
    if start + dataset.horizon > dataset.test_end:
        raise TsganError(
            "The model has learnt these test rows, so a score on them would flatter it. Give rows "
            "that come later, or another series."
        )
    if start > dataset.validation_end:
        log.warning(
            "The test begins at %s: the model has learnt the rows before.", frame.index[start]
        )
    return fitted, replace(dataset, validation_end=max(start, dataset.validation_end))


def _is_own_data(fitted: Fitted, frame: pd.DataFrame) -> bool:
    """Whether `frame` has the values that the model's own data ended with, at the same times."""
    tail = fitted.tail.iloc[:, : len(fitted.preprocessor.columns)]
    if tail.shape[1] == frame.shape[1] == 1:
        tail = tail.set_axis(frame.columns, axis=1)
    times = [
        (index.dtype.kind, getattr(index, "tz", None) is None)
        for index in (tail.index, frame.index)
    ]
    if times[0] != times[1]:
        return False
    theirs = frame.reindex(index=tail.index, columns=tail.columns).to_numpy()
    both = ~np.isnan(theirs + tail.to_numpy())
    return bool(both.any() and np.isclose(theirs, tail.to_numpy())[both].mean() > _SAME_DATA_SHARE)
