"""Run a method's steps under Lightning."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import cast

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.profilers import AdvancedProfiler, PyTorchProfiler, SimpleProfiler
from pytorch_lightning.strategies import DDPStrategy

from tsgan_lab import parallel
from tsgan_lab.randomness import preserved_streams
from tsgan_lab.running.assembly import TrainingSetup
from tsgan_lab.running.folders import fresh_folder
from tsgan_lab.running.panel import PanelSetup
from tsgan_lab.running.ranks.devices import current_device
from tsgan_lab.running.settings import TrainerSettings
from tsgan_lab.running.trainer.callbacks import Guard, build_callbacks, keep_files_in
from tsgan_lab.running.trainer.dashboard.board import Charts, Dashboard
from tsgan_lab.running.trainer.loggers import check_loggers, open_loggers
from tsgan_lab.running.trainer.validation import Validation
from tsgan_lab.training import lightning_internals as internals
from tsgan_lab.training.callbacks import OwnCallback, Progress
from tsgan_lab.training.method import Method
from tsgan_lab.training.module import GANModule
from tsgan_lab.training.monitor import Monitor

log = logging.getLogger(__name__)

_PROFILERS = {"simple": SimpleProfiler, "advanced": AdvancedProfiler, "pytorch": PyTorchProfiler}
# Unless `trainer.validate_every` is set: so many validations in a run, and none closer than this.
_VALIDATIONS, _MIN_VALIDATION_INTERVAL = 10, 50


def train_method(
    setup: TrainingSetup | PanelSetup,
    loggers: Sequence[Logger] | None = None,
    callbacks: Sequence[Callback] = (),
    folder: Path | None = None,
    dashboard: Charts | None = None,
) -> None:
    """Take the setup's steps, validating on the way. A closed-form model has none."""
    if setup.method is None or setup.method.ended:
        return
    log.info("Optimisers of %s: %s.", setup.fitted.name, describe_optimisers(setup.method))
    if parallel.rank() == 0 and not any(isinstance(each, ProgressBar) for each in callbacks):
        callbacks = [*callbacks, Progress(setup.fitted.name, setup.method)]
    if isinstance(setup, PanelSetup):  # every member trains, so there is nothing to validate on
        charts = dashboard or Charts(setup.method, loggers or ())
        monitor = Monitor(setup.method, setup.settings.trainer.log_every, None, None, show=charts)
    else:
        monitor = monitor_of(setup, dashboard or Dashboard(setup, loggers or ()))
    run_steps(monitor, setup.settings.trainer, loggers or (), callbacks, folder)


def describe_optimisers(method: Method) -> str:
    """The settings that each update really uses: a method may scale those of the config."""
    described = []
    for phase in method.plan:
        where = f" in {phase.name}" if len(method.plan) > 1 else ""
        for update in phase.updates:
            each = update.optimiser
            decay = f", weight decay {each.weight_decay:.3g}" if each.weight_decay else ""
            rate = f"lr {each.lr:.3g}, {each.schedule}"
            described.append(f"{update.name}{where} ({each.name}, {rate}{decay})")
    return "; ".join(described)


def monitor_of(setup: TrainingSetup, dashboard: Charts | None = None) -> Monitor:
    assert setup.method is not None
    settings = setup.settings.trainer
    validation = Validation(setup.for_validation())
    every = settings.validate_every or max(
        _MIN_VALIDATION_INTERVAL, settings.max_steps // _VALIDATIONS
    )
    validate = validation if validation.possible else None
    return Monitor(
        setup.method,
        settings.log_every,
        every,
        validate,
        settings.patience,
        dashboard,
        settings.least_gain,
    )


@contextmanager
def attachments(setup: TrainingSetup | PanelSetup) -> Iterator[tuple[list[Logger], list[Callback]]]:
    """The loggers and callbacks of a `fit`. It has a folder only if one of them writes."""
    settings, callbacks = setup.settings, build_callbacks(setup)
    check_loggers(settings.logger_specs)
    specs = {} if settings.trainer.fast_dev_run else settings.logger_specs
    folder = Path("outputs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_fit"
    if specs or any(isinstance(each, Checkpoint) for each in callbacks):
        folder = fresh_folder(folder)
        log.info("Logs and checkpoints: %s", folder)
    keep_files_in(folder, callbacks)
    with open_loggers(
        specs, folder, {"model": setup.fitted.name, "seed": settings.seed}
    ) as loggers:
        yield loggers, callbacks


def run_steps(
    monitor: Monitor,
    settings: TrainerSettings,
    loggers: Sequence[Logger] = (),
    callbacks: Sequence[Callback] = (),
    folder: Path | None = None,
) -> None:
    method, device = monitor.method, current_device(settings.accelerator)
    profiler = None
    if settings.profiler is not None and parallel.rank() == 0:
        profiler = _PROFILERS[settings.profiler](folder, "profile" if folder else None)
    with _quiet_lightning(), preserved_streams(device):
        trainer = Trainer(
            accelerator=device.type,
            devices=[device.index] if device.type == "cuda" else 1,
            num_nodes=parallel.world_size(),
            strategy=_OwnExchange() if parallel.world_size() > 1 else "auto",
            plugins=[_StartedRanks()],
            precision=settings.precision,
            max_steps=method.steps_done + method.steps_left,
            max_time=settings.max_time,
            num_sanity_val_steps=0,
            log_every_n_steps=settings.log_every,
            logger=loggers or DummyLogger(),  # some callbacks insist on one, on every rank
            callbacks=[Guard(callbacks), *callbacks],
            profiler=profiler,
            default_root_dir=folder,
            enable_checkpointing=any(isinstance(each, Checkpoint) for each in callbacks),
            enable_progress_bar=any(isinstance(each, ProgressBar) for each in callbacks),
            enable_model_summary=False,
            enable_autolog_hparams=False,
            use_distributed_sampler=False,
        )
        internals.mark_fast_dev_run(trainer, settings.fast_dev_run)
        internals.set_global_step(trainer, method.steps_done)
        only_ours = all(isinstance(each, OwnCallback) for each in callbacks)
        try:
            trainer.fit(GANModule(monitor, one_batch_per_epoch=only_ours and not settings.profiler))
        except SystemExit as error:  # Lightning's answer to Ctrl-C would end a notebook's kernel
            if isinstance(error.__context__, KeyboardInterrupt):
                raise error.__context__ from None
            raise


@contextmanager
def stepping(method: Method, settings: TrainerSettings) -> Iterator[None]:
    """For calling `advance` without a Trainer, on the run's device and in its precision."""
    device = current_device(settings.accelerator)
    method.to(device).use_precision(settings.precision, device)
    method.series = method.series.to(device)
    method.on_fit_start()
    method.settle()
    with preserved_streams(device), torch.enable_grad():
        yield


class _StartedRanks(LightningEnvironment):
    """Presents each rank to Lightning as a node with one device, since they all run already."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return parallel.rank()


class _OwnExchange(DDPStrategy):
    """DDP without the wrapper, which expects one backward pass through all weights in each step.

    `Method` averages each optimiser's gradients itself.
    """

    @property
    def launcher(self) -> None:
        """Lightning's launcher would have no rank to start, and would give each all the cores."""
        return None

    def configure_ddp(self) -> None:
        """Copy rank 0's weights: a closed-form fit may round differently on another machine."""
        module = cast(GANModule, self.lightning_module).method
        weights = parallel.from_rank_zero(
            lambda: {name: tensor.cpu() for name, tensor in module.state_dict().items()}
        )
        if parallel.rank() > 0:
            module.load_state_dict(weights)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Silence Lightning's banners and tips, but not its callbacks and profilers."""
    wanted = dict.fromkeys(("pytorch_lightning", "lightning_fabric"), logging.ERROR)
    wanted |= {f"pytorch_lightning.{part}": logging.INFO for part in ("callbacks", "profilers")}
    before = {name: logging.getLogger(name).level for name in wanted}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            warnings.filterwarnings("ignore", ".*LeafSpec")
            for name, level in wanted.items():
                logging.getLogger(name).setLevel(level)
            yield
    finally:
        for name, level in before.items():
            logging.getLogger(name).setLevel(level)
