"""Run a method's steps under Lightning."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import TensorBoardLogger

from tsgan_lab.running.settings import TrainerSettings
from tsgan_lab.training.method import Method


def run_steps(
    method: Method,
    settings: TrainerSettings,
    callbacks: Sequence[Callback],
    board: TensorBoardLogger | None,
) -> None:
    if method.steps_left == 0:
        return
    # Each step seeds the global stream, which belongs to the caller.
    with _quiet_lightning(), torch.random.fork_rng(devices=[]):
        trainer = Trainer(
            accelerator=settings.accelerator,
            devices=settings.devices,
            num_nodes=settings.num_nodes,
            max_epochs=1,
            logger=board or False,
            callbacks=list(callbacks),
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            enable_autolog_hparams=False,
            use_distributed_sampler=False,
        )
        # A method draws its own batches from (seed, rank, step): Lightning only counts.
        trainer.fit(method, iter(range(method.steps_left)))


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
