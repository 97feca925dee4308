"""Run a method's steps under Lightning."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy

from tsgan_lab import parallel
from tsgan_lab.running.assembly import Trainee
from tsgan_lab.running.ranks.placement import check_accelerator
from tsgan_lab.running.settings import TrainerSettings
from tsgan_lab.running.validation import Validation
from tsgan_lab.training.callbacks import Monitor, Progress
from tsgan_lab.training.method import Method


def train_method(
    trainee: Trainee, board: TensorBoardLogger | None = None, callbacks: Sequence[Callback] = ()
) -> None:
    """Take the trainee's steps, validating on the way. A closed form has none."""
    method, settings = trainee.method, trainee.settings.trainer
    if method is None:
        return
    validation = Validation(trainee, board)
    every = settings.validate_every or max(50, settings.max_steps // 10)
    validate = validation if validation.possible else None
    monitor = Monitor(settings.log_every, every, validate, settings.patience)
    run_steps(method, settings, [monitor, Progress(trainee.fitted.name), *callbacks], board)


def run_steps(
    method: Method,
    settings: TrainerSettings,
    callbacks: Sequence[Callback],
    board: TensorBoardLogger | None,
) -> None:
    if method.ended:
        return
    check_accelerator(settings.accelerator, 1)
    on_gpu = settings.accelerator == "gpu"
    gpus = [torch.cuda.current_device()] if on_gpu else []
    shown = [each for each in callbacks if parallel.rank() == 0 or not isinstance(each, Progress)]
    # Each step seeds the global streams, which belong to the caller.
    kind, devices = ("mps", [0]) if settings.accelerator == "mps" else ("cuda", gpus)
    with _quiet_lightning(), torch.random.fork_rng(devices, device_type=kind):
        trainer = Trainer(
            accelerator="cuda" if on_gpu else settings.accelerator,
            devices=gpus or 1,
            num_nodes=parallel.world_size(),
            strategy=_OwnExchange() if parallel.world_size() > 1 else "auto",
            plugins=[_StartedRanks()],
            max_epochs=1,
            logger=board or False,
            callbacks=[_Settle(), *shown],
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            enable_autolog_hparams=False,
            use_distributed_sampler=False,
        )
        try:
            # A method draws its own batches from (seed, rank, step): Lightning only counts.
            trainer.fit(method, iter(range(method.steps_left)))
        except SystemExit as error:  # Lightning's answer to Ctrl-C would end a notebook's kernel
            if isinstance(error.__context__, KeyboardInterrupt):
                raise error.__context__ from None
            raise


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
        module = cast(LightningModule, self.lightning_module)
        weights = parallel.from_rank_zero(
            lambda: {name: tensor.cpu() for name, tensor in module.state_dict().items()}
        )
        if parallel.rank() > 0:
            module.load_state_dict(weights)


class _Settle(Callback):
    """Put right what Lightning's setup leaves."""

    def __init__(self) -> None:
        self.on_sigterm = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Its handler exits with 0 and without saving, and talks to other ranks out of turn.
        if threading.current_thread() is threading.main_thread() and self.on_sigterm is not None:
            signal.signal(signal.SIGTERM, self.on_sigterm)
        # A checkpoint was restored on the CPU. Loading a state moves it to its weights' device.
        method = cast(Method, pl_module)
        for optimiser in method.optimisers.values():
            optimiser.load_state_dict(optimiser.state_dict())
        sums = method.record.sums
        sums.update({tag: total.to(method.device) for tag, total in sums.items()})


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Its banners and tips are about a loop that we do not use."""
    logs = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [log.level for log in logs]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            warnings.filterwarnings("ignore", ".*LeafSpec")
            for log in logs:
                log.setLevel(logging.ERROR)
            yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)
