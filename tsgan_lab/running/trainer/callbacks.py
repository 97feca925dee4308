"""The `callbacks` group, and the callbacks that a run's Trainer always has."""

import signal
import threading
from collections.abc import Sequence
from pathlib import Path

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

from tsgan_lab.errors import TsganError, choices
from tsgan_lab.running.assembly import TrainingSetup
from tsgan_lab.running.panel import PanelSetup
from tsgan_lab.running.trainer.targets import build
from tsgan_lab.running.trainer.validation import Validation


def build_callbacks(setup: TrainingSetup | PanelSetup) -> list[Callback]:
    specs = setup.settings.callback_specs
    callbacks = {key: build(spec, key, Callback) for key, spec in specs.items()}
    watching = [
        key for key, each in callbacks.items() if _monitored_tag(each).startswith("validation")
    ]
    if watching and isinstance(setup, PanelSetup):
        raise TsganError(
            f"{watching[0]} watches a validation score, which a panel has not. Leave it out."
        )
    if (
        watching
        and isinstance(setup, TrainingSetup)
        and setup.method is not None
        and not Validation(setup.for_validation()).possible
    ):
        raise TsganError(
            f"{watching[0]} watches a validation score, and there are too few validation rows for "
            "one. Change data.split, or leave the callback out."
        )
    return list(callbacks.values())


def keep_files_in(folder: Path, callbacks: list[Callback]) -> None:
    """Give each ModelCheckpoint a subfolder of the run, as it too may write a `last.ckpt`."""
    for callback in callbacks:
        if isinstance(callback, ModelCheckpoint) and callback.dirpath is None:
            callback.dirpath = str((folder / "checkpoints" / "lightning").resolve())


def _monitored_tag(callback: Callback) -> str:
    watches = isinstance(callback, EarlyStopping | ModelCheckpoint)
    return (callback.monitor or "") if watches else ""  # type: ignore[attr-defined]


class Guard(Callback):
    """Restores our SIGTERM handler, and gives a short error if a monitored tag is not logged."""

    def __init__(self, callbacks: Sequence[Callback]) -> None:
        self.on_sigterm = signal.getsignal(signal.SIGTERM)
        self.strict = [
            each for each in callbacks if _monitored_tag(each) and getattr(each, "strict", True)
        ]

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning's handler exits with 0 and without saving, and talks to other ranks out of turn.
        if threading.current_thread() is threading.main_thread() and self.on_sigterm is not None:
            signal.signal(signal.SIGTERM, self.on_sigterm)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        known = trainer.callback_metrics
        for callback in self.strict:
            if (tag := _monitored_tag(callback)) not in known and not tag.endswith("_epoch"):
                raise TsganError(
                    f"{type(callback).__name__} watches {tag!r}, which is not logged. "
                    f"{choices(tag, known)}"
                )
