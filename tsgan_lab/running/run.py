"""One rank's part in a run, from the config to the report. Only rank 0 writes."""

import logging
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger, TensorBoardLogger

from tsgan_lab import parallel, plugins
from tsgan_lab.errors import TsganError
from tsgan_lab.inference import storage
from tsgan_lab.inference.shared_fits import sharing_fits
from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.migrations.runs import migrate_checkpoint
from tsgan_lab.registry import naming_missing_plugins
from tsgan_lab.report.writing import check_sections
from tsgan_lab.running import fitting, folders
from tsgan_lab.running.assembly import TrainingSetup, assemble
from tsgan_lab.running.datasets import load_run_dataset
from tsgan_lab.running.interrupts import Interrupted, Listener, listening
from tsgan_lab.running.job import ADJUSTABLE, Job, check_same_data, digest
from tsgan_lab.running.ranks.devices import current_device, joined, use_threads
from tsgan_lab.running.ranks.launchers import Place
from tsgan_lab.running.ranks.placement import LostRank, share_of_threads
from tsgan_lab.running.scoring.backtesting import Results, assemble_baselines, judge, publish
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.sweeps.jobs import swept_overrides
from tsgan_lab.running.trainer.callbacks import build_callbacks, keep_files_in
from tsgan_lab.running.trainer.checkpoints import (
    Checkpoint,
    CheckpointFiles,
    Checkpointing,
    RunClock,
)
from tsgan_lab.running.trainer.dashboard.board import Dashboard
from tsgan_lab.running.trainer.dashboard.results import (
    Trial,
    log_config,
    log_result,
    shown_settings,
)
from tsgan_lab.running.trainer.loggers import check_loggers, open_loggers
from tsgan_lab.running.trainer.loop import train_method

log = logging.getLogger(__name__)


def run(job: Job, place: Place, on_open: Callable[[Path], object] = bool) -> None:
    """Prepare, train, backtest and report.

    The run's folder is created, and passed to `on_open`, only after every check has passed.
    """
    if place.rank > 0:
        logging.getLogger("tsgan_lab").setLevel(logging.ERROR)
    with listening(Listener()) as listener, sharing_fits(), ExitStack() as held:
        this = _Run(job, place, listener, held)
        with this.advising():
            trainer = this.settings.trainer
            with joined(place, trainer.accelerator, trainer.devices) as this.place:
                setup, baselines = this.prepare()
                on_open(this.open(setup))
                results = this.train_and_backtest(setup, baselines)
            if place.rank > 0:
                return
            this.report(setup, results)  # alone, since a section may run a backtest of its own
    if setup.method is not None and setup.method.record.diverged_at is not None:
        raise TsganError(fitting.divergence_message(setup))


class _Run:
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

    def prepare(self) -> tuple[TrainingSetup, list[TrainingSetup]]:
        """The model and its baselines, ready to train. Nothing is written."""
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
            dataset = load_run_dataset(settings.data, settings.seed, start.get("fingerprint"))
            if not parallel.same_on_all_ranks((dataset.fingerprint, self.files.owner)):
                raise TsganError(
                    "The ranks differ in their data or settings. Give each the same command, and "
                    "each machine the same files."
                )
            if resumed:
                check_same_data(self.job, dataset.fingerprint)
            settings.evaluation.test_origins(dataset, dataset.horizon)  # refuses an empty test
            setup = assemble(settings, dataset)
            fitting.log_value_rules(setup)
            fitting.warn_of_unread_covariates(setup)
            fitting.warn_of_training_outliers(setup)
            self.callbacks = build_callbacks(setup)
        if resumed:
            self._restore(setup, checkpoint, start)
        with self.clock.lap("baselines"):
            return setup, assemble_baselines(settings, dataset)

    def _reopen(self) -> tuple[dict[str, Any], Checkpoint | None]:
        self.held.enter_context(folders.locked(self.folder))
        return folders.stored_start(self.folder), self.files.read()

    def _restore(
        self, setup: TrainingSetup, saved: Checkpoint | None, start: dict[str, Any]
    ) -> None:
        self.resumed_from = 0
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

    def open(self, setup: TrainingSetup) -> Path:
        self.folder = parallel.from_rank_zero(lambda: self._take_folder(setup))
        self.opened = True
        if self.place.rank == 0:
            self.held.enter_context(folders.logging_to(self.folder / "train.log"))
        log.info("Run folder: %s", self.folder)
        keep_files_in(self.folder, self.callbacks)
        if self.settings.trainer.fast_dev_run:
            log.warning("trainer.fast_dev_run only tries each part: its scores mean nothing.")
        elif self.place.rank == 0:
            curves = setup.method.record.curves if setup.method else {}
            earlier = None if self.resumed_from is None else curves
            specs, shown = self.settings.logger_specs, shown_settings(self.job.config)
            self.loggers = self.held.enter_context(open_loggers(specs, self.folder, shown, earlier))
            log_config(self.loggers, self.job.config, self.resumed_from or 0)
        if self.resumed_from is not None:
            log.info("Resuming from step %d", self.resumed_from)
        return self.folder

    def _take_folder(self, setup: TrainingSetup) -> Path:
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
            "fingerprint": setup.dataset.fingerprint,
            "ranks": self.place.ranks,
            "threads": torch.get_num_threads(),
            "plugins": sorted({name.partition(".")[0] for name in plugins.active()}),
        }
        folders.claim(folder, job.config, job.overrides, start)
        return folder

    def train_and_backtest(self, setup: TrainingSetup, baselines: list[TrainingSetup]) -> Results:
        settings, clock = self.settings, self.clock
        every = settings.trainer.checkpoint_every
        self.saving = Checkpointing(self.files, every, self.listener, clock, self.restored)
        closed_forms = [each.fitted for each in baselines if each.method is None]
        in_sweep = swept_overrides(self.folder) is not None
        dashboard = Dashboard(setup, self.loggers, closed_forms, in_sweep)
        with clock.lap("training"):
            train_method(
                setup, self.loggers, [self.saving, *self.callbacks], self.folder, dashboard
            )
            self._log_training_outcome(setup)
            trained = fitting.finish(setup)
            saved = fitting.model_to_save(setup, trained)
        if setup.method is None:  # a closed form is simply fitted again
            parallel.from_rank_zero(lambda: self.files.write({"global_step": 0}))
        parallel.from_rank_zero(lambda: storage.save(saved, self.folder / "model"))
        with clock.lap("baselines"):
            fitted = [fitting.train(baseline).fitted for baseline in baselines]
            for baseline, trained_baseline in zip(baselines, fitted, strict=True):
                if baseline.method is not None:
                    dashboard.add_baseline(trained_baseline)
        with clock.lap("backtest"):
            validation = fitting.validation_backtest(setup)
            return judge(settings, setup.dataset, trained, fitted, validation)

    def _log_training_outcome(self, setup: TrainingSetup) -> None:
        method, profiler = setup.method, self.settings.trainer.profiler
        if method is not None and method.steps_left and method.record.diverged_at is None:
            cause = "Stopped early" if method.ended else "trainer.max_time is up"
            steps = method.steps_done, method.record.best_step
            log.info("%s after step %d. The weights of step %d are kept.", cause, *steps)
        for path in sorted(self.folder.glob("fit-profile*.txt")) if profiler else ():
            if profiler == "simple" and self.place.rank == 0:
                print(path.read_text(encoding="utf-8"))
            log.info("Profile: %s", path)

    def report(self, setup: TrainingSetup, results: Results) -> None:
        method, folder, keys = setup.method, self.folder, self.job.config["trainer"]
        facts = {
            "ranks": self.place.ranks,
            "threads": torch.get_num_threads(),
            "max_steps": keys["max_steps"],
            **{key: keys[key] for key in ("max_time", "fast_dev_run") if keys[key]},
            "steps": method.steps_done if method else 0,
            "kept_step": method.record.best_step if method else None,
            "diverged_at_step": method.record.diverged_at if method else None,
            "resumed_from_step": self.resumed_from,
        }
        evidence = replace(results.evidence, curves=method.record.curves if method else {})
        results = replace(results, evidence=evidence)
        metrics = publish(folder, self.settings, results, facts, self.clock)
        self.listener.deferring = True  # the run counts as finished now, so finish it
        trial = Trial(folder.name, folders.stored_overrides(folder), swept_overrides(folder))
        log_result(self.loggers, self.job.config, metrics, evidence, trial)
        self.files.previous.unlink(missing_ok=True)
        log.debug("%s", " ".join(metrics["verdict"]))
        if any(isinstance(logger, TensorBoardLogger) for logger in self.loggers):
            print(f"Curves: tensorboard --logdir {shlex.quote(str(folder))}")
        command, *options = (
            ("simulate", "windows=3000", "output=windows.parquet")
            if "realism" in metrics["checks"]
            else ("forecast", "plot=fan.png")
        )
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
