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

from tsgan_lab import __version__
from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.writing import replacing
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.report.evidence import Evidence
from tsgan_lab.report.verdict import number, score_table, verdict
from tsgan_lab.report.writing import build_sections, write_report
from tsgan_lab.running.assembly import Trainee, assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.fitting import Trained
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.stopwatch import Stopwatch

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Judgement:
    evidence: Evidence
    validation: dict[str, Any]
    validation_origins: list[int]


def assemble_baselines(settings: Settings, dataset: Dataset) -> list[Trainee]:
    """Each is exactly what `model=<its name>` would give, in no more steps than the run has."""
    baselines = []
    for name in dict.fromkeys(settings.baselines):
        if name == settings.model.name:
            continue
        own = Settings.of(plain(compose_config([f"model={name}"])))
        steps = min(own.trainer.max_steps, settings.trainer.max_steps)
        trainer = replace(
            settings.trainer,
            max_steps=steps,
            average=own.trainer.average,
            select=own.trainer.select,
        )
        try:
            baselines.append(
                assemble(
                    replace(settings, model=own.model, loss=own.loss, trainer=trainer), dataset
                )
            )
        except TsganError as error:
            log.warning("The baseline %s is left out: %s", name, error)
    return baselines


def judge(
    settings: Settings,
    dataset: Dataset,
    trained: Trained,
    baselines: list[Fitted],
    validation: Backtest | None,
) -> Judgement:
    def backtest(horizon: int) -> Backtest:
        origins = settings.evaluation.test_origins(dataset, horizon)
        return Backtest(dataset, origins, horizon, settings.evaluation.paths, settings.seed)

    test, one_step = backtest(dataset.horizon), backtest(1)
    models = {fitted.name: fitted for fitted in [trained.fitted, *baselines]}
    log.info("Backtesting %s from %d origins", ", ".join(models), len(test.origins))
    scores, validated, calibration = {}, {}, dict(trained.calibration)

    def score(name: str, fitted: Fitted) -> None:
        """A function, so that one model's copy of the series is freed before the next is made."""
        predictor = fitted.on(dataset)
        paths = test.full(predictor)
        steps = paths if dataset.horizon == 1 else one_step.full(predictor)
        scores[name] = {"horizon": paths, "one_step": steps}
        if validation is not None:
            validated[name] = {"horizon": validation.brief(predictor)}
        if fitted is trained.fitted and fitted.spread is not None:
            calibration["factors"] = fitted.spread.tolist()
            before = replace(predictor, spread=None)
            calibration["test_before"] = test.brief(before)
            calibration["one_step_before"] = one_step.brief(before)

    for name, fitted in models.items():
        score(name, fitted)
    origins = [] if validation is None else validation.origins.tolist()
    return Judgement(Evidence(dataset, models, test, scores, calibration), validated, origins)


def publish(
    folder: Path, settings: Settings, judgement: Judgement, run: dict[str, Any], clock: Stopwatch
) -> dict[str, Any]:
    """Write the report, then metrics.json, whose presence marks a finished run."""
    evidence, dataset = judgement.evidence, judgement.evidence.dataset
    versions = {name: version(name) for name in ("torch", "pytorch-lightning", "pandas", "numpy")}
    versions = {"tsgan_lab": __version__, "python": platform.python_version(), **versions}
    run = {"model": evidence.name, "data": dataset.settings.name, "seed": settings.seed, **run}
    with clock.lap("report"):
        sections = build_sections(evidence, settings.report.sections)
        facts = {
            **{key.replace("_", " "): value for key, value in run.items() if value is not None},
            "data fingerprint": dataset.fingerprint,
            "versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
        }
        write_report(folder / "report.html", evidence, list(sections.values()), facts)
    metrics = {
        "run": run,
        "data": _describe(dataset),
        "verdict": verdict(evidence),
        "warnings": [warning for section in sections.values() for warning in section.warnings],
        "timings": clock.readings(),
        "versions": versions,
        "test": evidence.scores,
        "validation": judgement.validation,
        "calibration": evidence.calibration,
        "checks": {name: section.metrics for name, section in sections.items() if section.metrics},
        "origins": {"validation": judgement.validation_origins, "test": evidence.test.origins},
    }
    with replacing(folder / "metrics.json") as scratch:
        scratch.write_text(json.dumps(_jsonable(metrics), indent=1), encoding="utf-8")
    print(f"\n{score_table(evidence).map(number).to_string()}\n")
    print("\n".join([*metrics["verdict"], *metrics["warnings"]]))
    print(f"\nReport: {folder / 'report.html'}")
    return metrics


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
