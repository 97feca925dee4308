"""The progress bar, and the base class of the framework's own callbacks."""

import sys
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from tqdm import tqdm

from tsgan_lab.training.method import Method

_SHOWN = {"validation/crps": "validation CRPS", "validation/realism": "validation realism"}
_MIN_STEPS_PER_LINE = 100  # so that a short run prints few lines


class OwnCallback(Callback):
    """Reads the step from the method, and so also works when a whole epoch is one batch."""


class Progress(OwnCallback):
    """Shows a bar on a terminal. Elsewhere, it prints a line for every tenth of the run."""

    def __init__(self, label: str, method: Method) -> None:
        self.label, self.method = label, method

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        done = self.method.steps_done
        self.total = done + self.method.steps_left
        self.bar = tqdm(desc=self.label, total=self.total, initial=done, disable=None, unit="step")

    def on_train_batch_end(self, *_: Any) -> None:
        if not self.bar.disable:
            self.bar.set_postfix_str(self._status(), refresh=False)
            self.bar.update()
        elif (done := self.method.steps_done) % max(_MIN_STEPS_PER_LINE, self.total // 10) == 0:
            print(f"{self.label}: {done}/{self.total} {self._status()}", file=sys.stderr)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.close()

    def _status(self) -> str:
        curves = self.method.record.curves
        return ", ".join(
            f"{name} {curves[t][-1][1]:.4g}" for t, name in _SHOWN.items() if t in curves
        )
