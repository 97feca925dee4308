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
from pytorch_lightning.loggers import Logger, TensorBoardLogger
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.profilers import AdvancedProfiler, PyTorchProfiler, SimpleProfiler
from pytorch_lightning.strategies import DDPStrategy

from tsgan_lab import parallel
from tsgan_lab.randomness import kept_streams
from tsgan_lab.running.assembly import TrainingSetup
from tsgan_lab.running.folders import fresh_folder
from tsgan_lab.running.ranks.devices import current_device
from tsgan_lab.running.settings import TrainerSettings
from tsgan_lab.running.trainer.callbacks import Guard, build_callbacks, keep_files_in
from tsgan_lab.running.trainer.loggers import check_loggers, open_loggers
from tsgan_lab.running.trainer.validation import Validation
from tsgan_lab.training.callbacks import OwnCallback, Progress
from tsgan_lab.training.method import Method
from tsgan_lab.training.module import GANModule
from tsgan_lab.training.monitor import Monitor

log = logging.getLogger(__name__)

_PROFILERS = {"simple": SimpleProfiler, "advanced": AdvancedProfiler, "pytorch": PyTorchProfiler}


def train_method(
    setup: TrainingSetup,
    loggers: Sequence[Logger] | None = None,
    callbacks: Sequence[Callback] = (),
    folder: Path | None = None,
) -> None:
    """Take the setup's steps, validating on the way. A closed form has none."""
    if setup.method is None or setup.method.ended:
        return
    if parallel.rank() == 0 and not any(isinstance(each, ProgressBar) for each in callbacks):
        callbacks = [*callbacks, Progress(setup.fitted.name, setup.method)]
    monitor = monitor_of(setup, loggers or ())
    run_steps(monitor, setup.settings.trainer, loggers or (), callbacks, folder)


def monitor_of(setup: TrainingSetup, loggers: Sequence[Logger] = ()) -> Monitor:
    assert setup.method is not None
    settings = setup.settings.trainer
    board = next((each for each in loggers if isinstance(each, TensorBoardLogger)), None)
    validation = Validation(setup.for_validation(), board)
    every = settings.validate_every or max(50, settings.max_steps // 10)
    validate = validation if validation.possible else None
    return Monitor(setup.method, settings.log_every, every, validate, settings.patience)


@contextmanager
def attachments(setup: TrainingSetup) -> Iterator[tuple[list[Logger], list[Callback]]]:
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
    with _quiet_lightning(), kept_streams(device):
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
        # For callbacks to read. As an argument, it would leave out every phase but the first.
        trainer.fast_dev_run = settings.fast_dev_run  # type: ignore[attr-defined]
        _count_from(trainer, method.steps_done)
        lean = not settings.profiler and all(isinstance(each, OwnCallback) for each in callbacks)
        try:
            trainer.fit(GANModule(monitor, lean))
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
    with kept_streams(device), torch.enable_grad():
        yield


def _count_from(trainer: Trainer, step: int) -> None:
    loop = trainer.fit_loop.epoch_loop
    total = loop.manual_optimization.optim_step_progress.total
    total.ready = total.completed = loop._batches_that_stepped = step


class _StartedRanks(LightningEnvironment):
    """The ranks run already, and each has its device: to Lightning, each is a node of one."""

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
        """Lightning's has no rank to start, and would give each of them all the cores."""
        return None

    def configure_ddp(self) -> None:
        """Start equal: a closed-form fit may round differently on another machine."""
        module = cast(GANModule, self.lightning_module).method
        weights = parallel.from_rank_zero(
            lambda: {name: tensor.cpu() for name, tensor in module.state_dict().items()}
        )
        if parallel.rank() > 0:
            module.load_state_dict(weights)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Its banners and tips are for those who build the Trainer. Callbacks and profilers speak."""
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
