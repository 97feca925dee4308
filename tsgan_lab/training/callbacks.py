"""Logging, validation and the progress bar. Every interval counts generator updates."""

import math
import sys
from collections.abc import Callable
from typing import Any, cast

from pytorch_lightning import Callback, LightningModule, Trainer
from tqdm import tqdm

from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.training.method import Method

# Given the averaged generator and the step: the score to minimise, if any, and values to log.
Validate = Callable[[Sampler, int], tuple[float | None, dict[str, float]]]


class StepCallback(Callback):
    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self.after_step(trainer, cast(Method, pl_module))

    def after_step(self, trainer: Trainer, method: Method) -> None:
        raise NotImplementedError


class Monitor(StepCallback):
    """Logs the losses, validates, keeps the best weights, and stops a run that has diverged."""

    def __init__(
        self,
        log_every: int,
        validate_every: int,
        validate: Validate | None,
        patience: int | None = None,
    ) -> None:
        self.patience = patience
        self.log_every = log_every
        self.validate_every = validate_every
        self.validate = validate

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        method = cast(Method, pl_module)
        if not method.record.kept:
            method.record.keep(method.averaged_generator(), 0)
        if method.record.stopped_under is not None:
            method.record.stopped_under, method.record.waited = None, 0

    def after_step(self, trainer: Trainer, method: Method) -> None:
        step, record, last = method.steps_done, method.record, method.steps_left == 0
        due = method.in_last_phase and (last or method.phase_step % self.validate_every == 0)
        if not due and step % self.log_every:
            return
        values = record.flush()
        generator = method.averaged_generator()
        losses = [value for tag, value in values.items() if tag.endswith("/loss")]
        finite = all(map(math.isfinite, losses))
        if not (finite and all(weights.isfinite().all() for weights in generator.parameters())):
            record.diverged_at = step
            trainer.should_stop = True
            return
        score = None
        if due and self.validate is not None:
            score, checks = self.validate(generator, step)
            values |= checks
        if score is not None:
            record.waited = 0 if score < record.kept_score else record.waited + 1
            if self.patience is not None and record.waited >= self.patience:
                record.stopped_under, trainer.should_stop = method.max_steps, True
        record.keep(generator, step, math.inf if score is None or math.isnan(score) else score)
        record.note(step, values)
        for logger in trainer.loggers:
            logger.log_metrics(values, step)


class Progress(StepCallback):
    """A bar on a terminal; elsewhere, a line for every tenth of the run."""

    def __init__(self, label: str) -> None:
        self.label = label

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        method = cast(Method, pl_module)
        self.total = method.steps_done + method.steps_left
        self.bar = tqdm(
            desc=self.label, total=self.total, initial=method.steps_done, disable=None, unit="step"
        )

    def after_step(self, trainer: Trainer, method: Method) -> None:
        curve = method.record.curves.get("validation/crps")
        status = f"validation CRPS {curve[-1][1]:.4g}" if curve else ""
        if not self.bar.disable:
            self.bar.set_postfix_str(status, refresh=False)
            self.bar.update()
        elif method.steps_done % max(100, self.total // 10) == 0:
            print(f"{self.label}: {method.steps_done}/{self.total} {status}", file=sys.stderr)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.close()
