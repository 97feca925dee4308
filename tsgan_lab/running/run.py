"""One run, from its config to its report."""

import logging
import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from tsgan_lab import parallel
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.report import check_sections
from tsgan_lab.inference import storage
from tsgan_lab.running import fitting
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import Config
from tsgan_lab.running.dashboard import log_result, open_board
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.folders import logging_to
from tsgan_lab.running.judging import assemble_baselines, judge, publish
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.stopwatch import Stopwatch

log = logging.getLogger(__name__)


def run(config: Config, open_folder: Callable[[], Path]) -> dict[str, Any]:
    """Returns what metrics.json holds. The folder is opened only once nothing can be refused."""
    clock = Stopwatch()
    settings = Settings.of(config)
    check_sections(settings.report.sections)
    if settings.trainer.threads is not None:
        torch.set_num_threads(settings.trainer.threads)
    with clock.lap("preparing"):
        dataset = load_dataset(settings.data, settings.seed)
        settings.evaluation.test_origins(dataset, dataset.horizon)  # refuses an empty test
        trainee = assemble(settings, dataset)
        fitting.warn_of_unread_covariates(trainee)
    with clock.lap("baselines"):
        rivals = assemble_baselines(settings, dataset)
    folder = open_folder()
    with logging_to(folder / "train.log"):
        log.info("Run folder: %s", folder)
        board = open_board(folder)
        with clock.lap("training"):
            trained = fitting.train(trainee, board)
        storage.save(trained.fitted, folder / "model")
        with clock.lap("baselines"):
            baselines = [fitting.train(rival).fitted for rival in rivals]
        with clock.lap("backtest"):
            validation = fitting.validation_backtest(trainee)
            judgement = judge(settings, dataset, trained, baselines, validation)
        method = trainee.method
        facts = {
            "ranks": parallel.world_size(),
            "threads": torch.get_num_threads(),
            "steps": method.steps_done if method else 0,
            "kept_step": method.record.kept_step if method else None,
            "diverged_at_step": method.record.diverged_at if method else None,
            "resumed_from_step": None,
        }
        evidence = replace(judgement.evidence, curves=method.record.curves if method else {})
        metrics = publish(folder, settings, replace(judgement, evidence=evidence), facts, clock)
        log_result(board, config, metrics)
        log.debug("%s", " ".join(metrics["verdict"]))
    print(f"Curves: tensorboard --logdir {shlex.quote(str(folder))}")
    print(f"Next:   python -m tsgan_lab.forecast {shlex.quote(f'run={folder}')} plot=fan.png")
    if facts["diverged_at_step"] is not None:
        raise TsganError(fitting.divergence_message(trainee))
    return metrics
