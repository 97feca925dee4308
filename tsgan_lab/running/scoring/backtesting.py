"""Backtest a model beside its baselines, and write metrics.json and the report."""

import json
import logging
import math
import platform
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from tsgan_lab import __version__
from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.writing import replacing
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.backtest import Backtest, Recorder
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.predictor import Predictor, check_memory
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.verdict import number, score_table, verdict
from tsgan_lab.report.writing import build_sections, write_report
from tsgan_lab.running.assembly import TrainingSetup, assemble
from tsgan_lab.running.fitting import Trained
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.stopwatch import Stopwatch

log = logging.getLogger(__name__)

_MAX_COLUMNS = 500  # a wider collection is backtested on a sample, to bound the cost
# Beside a `costly` model: origins × columns by default, which then take about half a minute.
_COSTLY_INSTANCES, _LEAST_COSTLY_ORIGINS = 60, 4


@dataclass(frozen=True)
class Results:
    evidence: Evidence  # the test scores, and all else that the report needs
    validation: dict[str, Any]  # scores on the validation rows, by model
    validation_origins: list[int]
    paths: Recorder | None = None  # the model's scored draws over the full horizon, if asked for


def assemble_baselines(settings: Settings, dataset: Dataset) -> list[TrainingSetup]:
    """The baselines, each exactly what `model=<its name>` would give within the run's steps."""
    baselines = []
    for name in dict.fromkeys(settings.baselines if len(dataset.test) else []):
        if name == settings.model.name:
            continue
        own = settings.for_baseline(name)
        try:
            baselines.append(assemble(own, dataset))
        except TsganError as error:
            log.warning("The baseline %s is left out: %s", name, error)
    return baselines


def judge(
    settings: Settings,
    dataset: Dataset,
    trained: Trained,
    baselines: list[Fitted],
    validation: Backtest | None,
    keep_paths: bool = False,
) -> Results:
    """Score the model and its baselines from the same origins, on test and validation rows."""
    models = {fitted.name: fitted for fitted in [trained.fitted, *baselines]}
    # The report draws little, and its sections need not know of devices.
    reported = {name: fitted.to(torch.device("cpu")) for name, fitted in models.items()}
    whole = dataset
    if dataset.collection is not None and dataset.frame.shape[1] > _MAX_COLUMNS:
        dataset = trained.fitted.narrowed(dataset, _MAX_COLUMNS)[1]
        validation = validation and replace(validation, dataset=dataset)
        log.info("A sample of %d columns stands for the collection", dataset.frame.shape[1])

    evaluation = settings.evaluation
    if any(fitted.sampler.costly for fitted in models.values()):
        few = max(_LEAST_COSTLY_ORIGINS, _COSTLY_INSTANCES // dataset.frame.shape[1])
        most, steps = evaluation.origins or few, evaluation.one_step_origins or few
        evaluation = replace(evaluation, origins=most, one_step_origins=steps)
        validation = validation and replace(
            validation, origins=validation.origins[:: -(-len(validation.origins) // most)]
        )

    def backtest(horizon: int) -> Backtest:
        origins = evaluation.test_origins(dataset, horizon)
        return Backtest(dataset, origins, horizon, settings.evaluation.paths, settings.seed)

    test, one_step = backtest(dataset.horizon), backtest(1)
    if len(test.origins) == 0:
        return Results(Evidence(dataset, reported, test, {}, whole=whole), {}, [])
    log.info("Backtesting %s from %d origins", ", ".join(models), len(test.origins))
    predictor = trained.fitted.on(dataset)
    predictor = replace(predictor, drawn=None if predictor.spread is None else {})
    recorder = Recorder(predictor) if keep_paths else None
    if keep_paths:
        check_memory(test.paths, len(test.origins) * test.horizon, dataset.frame.shape[1])
    scores = {trained.fitted.name: _scores(predictor, test, one_step, recorder)}
    calibration = _calibration_trial(trained, predictor, test, one_step)
    del predictor  # it may hold every raw draw
    for baseline in baselines:
        scores[baseline.name] = _scores(baseline.on(dataset), test, one_step)
    validated = {}
    for name, fitted in models.items():
        before_refit = fitted.earlier or fitted  # it has not learnt the validation rows
        if validation is not None and before_refit.learnt_rows <= dataset.train_end:
            validated[name] = {"horizon": validation.brief(before_refit.on(dataset))}
    origins = [] if validation is None else validation.origins.tolist()
    evidence = Evidence(dataset, reported, test, scores, calibration, whole=whole)
    return Results(evidence, validated, origins, recorder)


def _calibration_trial(
    trained: Trained, predictor: Predictor, test: Backtest, one_step: Backtest
) -> dict[str, Any]:
    """The trial on validation rows, and what the test's draws score without the factors."""
    fitted, calibration = trained.fitted, dict(trained.calibration)
    if fitted.spread is not None:
        before = replace(predictor, spread=None)
        calibration["factors"] = fitted.spread.tolist()
        calibration["test_before"] = paths = test.brief(before)
        calibration["one_step_before"] = paths if test.horizon == 1 else one_step.brief(before)
    return calibration


def _scores(
    predictor: Predictor, test: Backtest, one_step: Backtest, recorder: Recorder | None = None
) -> dict[str, Any]:
    paths = test.full(recorder or predictor)
    return {"horizon": paths, "one_step": paths if test.horizon == 1 else one_step.full(predictor)}


def publish(
    folder: Path,
    settings: Settings,
    results: Results,
    run: dict[str, Any],
    clock: Stopwatch,
    more: dict[str, Section] | None = None,
) -> dict[str, Any]:
    """Write the report, then metrics.json, whose presence marks a finished run.

    `more` are finished sections, which join those that the config names.
    """
    evidence, dataset = results.evidence, results.evidence.dataset
    versions = library_versions()
    run = {"model": evidence.name, "data": dataset.settings.name, "seed": settings.seed, **run}
    if settings.evaluation.at is not None:
        run["origins_at"] = settings.evaluation.at
    with clock.lap("report"):
        sections = build_sections(evidence, settings.report.sections) | (more or {})
        facts = {
            **{key.replace("_", " "): value for key, value in run.items() if value is not None},
            "data fingerprint": dataset.fingerprint,
            "versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
        }
        write_report(folder / "report.html", evidence, list(sections.values()), facts)
    metrics = {
        "run": run,
        "data": _describe(dataset),
        "verdict": verdict(evidence, sections.values()),
        "warnings": [warning for section in sections.values() for warning in section.warnings],
        "timings": clock.readings(),
        "versions": versions,
        "test": evidence.scores,
        "validation": results.validation,
        "calibration": evidence.calibration,
        "checks": {name: section.metrics for name, section in sections.items() if section.metrics},
        "origins": {"validation": results.validation_origins, "test": evidence.test.origins},
    }
    write_metrics(folder, metrics)
    if evidence.scores:
        print(f"\n{score_table(evidence).map(number).to_string()}\n")
    print("\n".join([*metrics["verdict"], *metrics["warnings"]]))
    print(f"\nReport: {folder / 'report.html'}")
    return metrics


def library_versions() -> dict[str, str]:
    versions = {name: version(name) for name in ("torch", "pytorch-lightning", "pandas", "numpy")}
    return {"tsgan_lab": __version__, "python": platform.python_version(), **versions}


def write_metrics(folder: Path, metrics: dict[str, Any]) -> None:
    with replacing(folder / "metrics.json") as scratch:
        scratch.write_text(json.dumps(_jsonable(metrics), indent=1), encoding="utf-8")


def _describe(dataset: Dataset) -> dict[str, Any]:
    return {
        "simulated": dataset.settings.simulated,
        "fingerprint": dataset.fingerprint,
        "rows": len(dataset.frame),
        "columns": list(dataset.frame.columns),
        "context": dataset.context,
        "horizon": dataset.horizon,
        "seasons": dataset.seasons,
        "train_end": dataset.train_end,
        "validation_end": dataset.validation_end,
        "test_end": dataset.test_end,
    }


def _jsonable(value: Any) -> Any:
    """Strict JSON has no NaN or infinity: they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
