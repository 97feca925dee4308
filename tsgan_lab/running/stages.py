"""What every run goes through: its checks, its folder, its checkpoints and its loggers."""

import logging
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Generic, TypeVar

import torch
from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger, TensorBoardLogger

from tsgan_lab import parallel, plugins
from tsgan_lab.errors import TsganError
from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.migrations.runs import migrate_checkpoint
from tsgan_lab.registry import naming_missing_plugins
from tsgan_lab.report.evidence import Evidence
from tsgan_lab.report.writing import check_sections
from tsgan_lab.running import folders
from tsgan_lab.running.assembly import TrainingSetup
from tsgan_lab.running.interrupts import Interrupted, Listener
from tsgan_lab.running.job import ADJUSTABLE, Job, check_same_data, digest
from tsgan_lab.running.panel import PanelSetup
from tsgan_lab.running.ranks.devices import current_device, use_threads
from tsgan_lab.running.ranks.launchers import Place
from tsgan_lab.running.ranks.placement import LostRank, share_of_threads
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.sweeps.jobs import swept_overrides
from tsgan_lab.running.trainer.callbacks import build_callbacks, keep_files_in
from tsgan_lab.running.trainer.checkpoints import (
    Checkpoint,
    CheckpointFiles,
    Checkpointing,
    RunClock,
)
from tsgan_lab.running.trainer.dashboard.board import Charts
from tsgan_lab.running.trainer.dashboard.results import (
    Trial,
    log_config,
    log_result,
    shown_settings,
)
from tsgan_lab.running.trainer.loggers import check_loggers, open_loggers
from tsgan_lab.running.trainer.loop import train_method

log = logging.getLogger(__name__)


Setup = TypeVar("Setup", TrainingSetup, PanelSetup)


class Run(ABC, Generic[Setup]):
    """`run.py` calls `prepare`, `open`, `train_and_score` and `report`, in this order."""

    setup: Setup

    def __init__(self, job: Job, place: Place, listener: Listener, held: ExitStack) -> None:
        self.clock = RunClock()
        self.settings = Settings.of(job.config)
        self.job, self.place, self.listener, self.held = job, place, listener, held
        self.folder = job.folder
        self.opened = False
        self.resumed_from: int | None = None
        self.restored: Checkpoint | None = None
        self.loggers: list[Logger] = []
        self.callbacks: list[Callback] = []
        self.saving: Checkpointing | None = None

    @property
    def files(self) -> CheckpointFiles:
        return CheckpointFiles(self.folder, digest(self.job.config, ADJUSTABLE))

    @property
    def in_sweep(self) -> bool:
        return swept_overrides(self.folder) is not None

    @abstractmethod
    def assemble(self, fingerprint: str | None) -> Setup:
        """Read the data, call `check_data`, and build the model. A new run has no fingerprint."""

    @abstractmethod
    def train_and_score(self) -> None:
        """Call `train`, save the model, and score it. All ranks take part."""

    @abstractmethod
    def report(self) -> None:
        """Write the report and metrics.json, and call `close`."""

    def prepare(self) -> None:
        """Get the model ready to train. Nothing is written."""
        settings, resumed = self.settings, self.job.kind == "resumed"
        start, checkpoint = parallel.from_rank_zero(self._reopen) if resumed else ({}, None)
        # Sums are rounded differently by another number of threads.
        as_before = start.get("threads") if start.get("ranks") == self.place.ranks else None
        share = share_of_threads(self.job.side_by_side * self.place.local_ranks)
        use_threads(settings.trainer.threads or as_before or share)
        with (
            self.clock.lap("preparing"),
            naming_missing_plugins(start.get("plugins", ()), "this run"),
        ):
            plugins.load()
            check_sections(settings.report.sections)
            check_loggers(settings.logger_specs)
            self.setup = self.assemble(start.get("fingerprint"))
            self.callbacks = build_callbacks(self.setup)
        if resumed:
            self._restore(checkpoint, start)

    def check_data(self, fingerprint: str) -> None:
        self.fingerprint = fingerprint
        if not parallel.same_on_all_ranks((fingerprint, self.files.owner)):
            raise TsganError(
                "The ranks differ in their data or settings. Give each the same command, and "
                "each machine the same files."
            )
        if self.job.kind == "resumed":
            check_same_data(self.job, fingerprint)

    def _reopen(self) -> tuple[dict[str, Any], Checkpoint | None]:
        self.held.enter_context(folders.locked(self.folder))
        return folders.stored_start(self.folder), self.files.read()

    def _restore(self, saved: Checkpoint | None, start: dict[str, Any]) -> None:
        setup, self.resumed_from = self.setup, 0
        if saved is not None and setup.method is not None:
            trainer, generator = self.settings.trainer, self.settings.model.generator["name"]
            setup.method.use_precision(trainer.precision, current_device(trainer.accelerator))
            try:
                self.restored = migrate_checkpoint(saved, generator)
                setup.method.restore(self.restored)
            except (RuntimeError, KeyError, ValueError, TypeError):
                raise self.files.refusal("does not fit this version of the model") from None
            self.resumed_from, self.clock.earlier = saved["global_step"], saved["timings"]
        now = {"ranks": self.place.ranks, "threads": torch.get_num_threads()}
        for name, count in now.items():
            if start.get(name, count) != count:
                log.warning(
                    "The run began with %s=%d and goes on with %d, so it will not end exactly as "
                    "an unbroken run would.",
                    *(name, start[name], count),
                )

    def open(self) -> Path:
        self.folder = parallel.from_rank_zero(self._take_folder)
        self.opened = True
        if self.place.rank == 0:
            self.held.enter_context(folders.logging_to(self.folder / "train.log"))
        log.info("Run folder: %s", self.folder)
        keep_files_in(self.folder, self.callbacks)
        if self.settings.trainer.fast_dev_run:
            log.warning("trainer.fast_dev_run only tries each part: its scores mean nothing.")
        elif self.place.rank == 0:
            curves = self.setup.method.record.curves if self.setup.method else {}
            earlier = None if self.resumed_from is None else curves
            specs, shown = self.settings.logger_specs, shown_settings(self.job.config)
            self.loggers = self.held.enter_context(open_loggers(specs, self.folder, shown, earlier))
            log_config(self.loggers, self.job.config, self.resumed_from or 0)
        if self.resumed_from is not None:
            log.info("Resuming from step %d", self.resumed_from)
        return self.folder

    def _take_folder(self) -> Path:
        job = self.job
        if job.kind == "resumed":
            folders.remove_scratch_files(job.folder)
            folders.store_config(job.folder, job.config)
            return job.folder
        folder = folders.fresh_folder(job.folder) if job.kind == "fresh" else job.folder
        folders.check_free(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.held.enter_context(folders.locked(folder))
        start = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.fingerprint,
            "ranks": self.place.ranks,
            "threads": torch.get_num_threads(),
            "plugins": sorted({name.partition(".")[0] for name in plugins.active()}),
        }
        folders.claim(folder, job.config, job.overrides, start)
        return folder

    def train(self, charts: Charts) -> None:
        every = self.settings.trainer.checkpoint_every
        self.saving = Checkpointing(self.files, every, self.listener, self.clock, self.restored)
        train_method(self.setup, self.loggers, [self.saving, *self.callbacks], self.folder, charts)
        method, profiler = self.setup.method, self.settings.trainer.profiler
        if method is not None and method.steps_left and method.record.diverged_at is None:
            cause = "Stopped early" if method.ended else "trainer.max_time is up"
            steps = method.steps_done, method.record.best_step
            log.info("%s after step %d. The weights of step %d are kept.", cause, *steps)
        for path in sorted(self.folder.glob("fit-profile*.txt")) if profiler else ():
            if profiler == "simple" and self.place.rank == 0:
                print(path.read_text(encoding="utf-8"))
            log.info("Profile: %s", path)

    def facts(self) -> dict[str, Any]:
        method, keys = self.setup.method, self.job.config["trainer"]
        return {
            "ranks": self.place.ranks,
            "threads": torch.get_num_threads(),
            "max_steps": keys["max_steps"],
            **{key: keys[key] for key in ("max_time", "fast_dev_run") if keys[key]},
            "steps": method.steps_done if method else 0,
            "kept_step": method.record.best_step if method else None,
            "diverged_at_step": method.record.diverged_at if method else None,
            "resumed_from_step": self.resumed_from,
        }

    def close(
        self, metrics: dict[str, Any], evidence: Evidence | None, command: str, *options: str
    ) -> None:
        """Log the results, and suggest `command` as the next step."""
        folder = self.folder
        self.listener.deferring = True  # the run counts as finished now, so finish it
        trial = Trial(folder.name, folders.stored_overrides(folder), swept_overrides(folder))
        log_result(self.loggers, self.job.config, metrics, evidence, trial)
        self.files.previous.unlink(missing_ok=True)
        log.debug("%s", " ".join(metrics["verdict"]))
        if any(isinstance(logger, TensorBoardLogger) for logger in self.loggers):
            print(f"Curves: tensorboard --logdir {shlex.quote(str(folder))}")
        print(f"Next:   {folders.command_line(command, f'run={folder}', *options)}")

    @contextmanager
    def advising(self) -> Iterator[None]:
        """Add the command that resumes the run to an error that ends it, once it has a folder."""
        try:
            yield
        except (Interrupted, Exception) as error:
            if not self.opened:
                raise
            log.debug("The run ended early", exc_info=True)
            step = self.saving.saved_step if self.saving else None
            step = self.resumed_from if step is None else step
            saved = f"Step {step} is saved. " if step else ""
            command = folders.resume_command(self.folder)
            if isinstance(error, Interrupted):
                advice = f"Stopped. {saved}Continue with:\n  {command}"
                raise Interrupted(error.signum, "" if self.place.rank else advice) from None
            if isinstance(error, LostRank):
                raise LostRank(f"{error} {saved}Continue with: {command}") from None
            cause = error.__cause__ if isinstance(error, TsganError) else error
            if isinstance(cause, OSError) and not isinstance(cause, BrokenPipeError):
                raise TsganError(
                    f"Cannot write in {self.folder}: {cause.strerror or cause}. {saved}Free some "
                    f"disk space, or move the folder, and continue with: {command}"
                ) from None
            raise
