"""Runs inside the calling process, for studies that need many of them and only some scores."""

import statistics
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from lab import SEEDS, Lab, Metrics, pick

from tsgan_lab.inference import storage
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.report.writing import build_sections
from tsgan_lab.running import fitting
from tsgan_lab.running.assembly import TrainingSetup, assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.scoring.backtesting import judge
from tsgan_lab.running.settings import Settings

# For a model that keeps its last weights, validating on the way changes nothing.
UNWATCHED = "trainer.validate_every=1000000"
# The method alone: no further training on the validation rows, and no floors or ticks.
ALONE = ("trainer.refit=never", "model.rules=never")
NO_REGRESSION = "model.generator.regression=false"  # on the calendar and covariates
FEW_STEPS = "evaluation.one_step_origins=20"


def prepared(*overrides: str) -> TrainingSetup:
    settings = Settings.of(plain(compose_config(overrides)))
    return assemble(settings, load_dataset(settings.data, settings.seed))


def trial(
    overrides: Sequence[str], sections: Sequence[str] = (), keep_in: Path | None = None
) -> Metrics:
    """The model's `test` scores and the `checks` that `train` would write, without baselines.

    With `keep_in`, the model is saved there, and its training `curves` are returned too.
    """
    setup, started = prepared(*overrides), time.process_time()
    trained, settings = fitting.train(setup), setup.settings
    seconds = time.process_time() - started
    evidence = judge(settings, setup.dataset, trained, [], None).evidence
    made = build_sections(evidence, {name: settings.report.sections[name] for name in sections})
    result = {
        "test": evidence.scores[evidence.name],
        "checks": {name: section.metrics for name, section in made.items()},
        "training_s": seconds,
    }
    if keep_in is not None:
        storage.save(trained.fitted, keep_in)
        result["curves"] = setup.method.record.curves if setup.method else {}
    return result


def trials(
    lab: Lab,
    name: str,
    *overrides: str,
    sections: Sequence[str] = (),
    seeds: Sequence[int] = SEEDS,
    keep: bool = False,
) -> list[Metrics]:
    """One `trial` for each seed. With `keep`, `kept_model` gives their models afterwards."""
    runs = []
    for seed in seeds:
        job = f"{name}_{seed}"
        keep_in = lab.folder / job if keep else None
        runs.append(
            lab.measure(job, partial(trial, [*overrides, f"seed={seed}"], sections, keep_in))
        )
    return runs


def kept_model(lab: Lab, name: str, seed: int) -> Fitted:
    return storage.load(lab.folder / f"{name}_{seed}")


def mean(runs: Sequence[Metrics], path: str) -> float:
    return statistics.mean(pick(run, path) for run in runs)


def training_time(runs: Sequence[Metrics]) -> str:
    return f"{mean(runs, 'training_s'):.0f} s"
