"""A method as a LightningModule.

A step is one generator update, and an epoch is the stretch up to the next validation. A method
draws its own batches from (seed, rank, step), so Lightning's loaders only count.
"""

import math
from typing import Any

import torch
from pytorch_lightning import LightningModule

from tsgan_lab.errors import TsganError
from tsgan_lab.randomness import preserved_streams
from tsgan_lab.training import lightning_internals as internals
from tsgan_lab.training.monitor import SCORE, Monitor
from tsgan_lab.training.precision import check_precision


class GANModule(LightningModule):
    """Calls `Method.advance`, and hands what the monitor reports to Lightning.

    Lightning's bookkeeping for a batch costs about a tenth of the smallest models' step. With
    `one_batch_per_epoch`, it is paid once an epoch: `training_step` then takes all the epoch's
    steps, and calls the callbacks between them itself. Only an `OwnCallback` can work that way.
    """

    def __init__(self, monitor: Monitor, one_batch_per_epoch: bool = False) -> None:
        super().__init__()
        self.one_batch_per_epoch = one_batch_per_epoch
        self.automatic_optimization = False
        self.monitor = monitor
        self.method = monitor.method

    @property
    def generator(self) -> torch.nn.Module:
        return self.method.generator

    @property
    def critic(self) -> torch.nn.Module | None:
        return self.method.critic

    def setup(self, stage: str) -> None:
        precision = check_precision(self.trainer.precision)
        self.method.use_precision(precision, self.trainer.strategy.root_device)
        internals.reload_dataloaders_every_epoch(self.trainer)  # epochs differ in length

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        return list(self.method.optimisers.values())

    def train_dataloader(self) -> range:
        steps = self.monitor.steps_to_validation()
        return range(min(1, steps) if self.one_batch_per_epoch else steps)

    def val_dataloader(self) -> range:
        return range(self.monitor.validate is not None)

    def on_fit_start(self) -> None:
        # A method may override `on_fit_start` without calling the base, which moves the series.
        self.method.series = self.method.series.to(self.device)
        self.method.on_fit_start()
        self.method.train()  # Lightning warns of any part in eval mode, and the EMA copy is one

    def on_train_start(self) -> None:
        method, record, device = self.method, self.method.record, self.device
        method.ema.eval()
        method.settle()
        if not record.best:
            record.update_best(method.averaged_generator(), 0)
        if record.stopped_under is not None:
            record.stopped_under, record.validations_since_best = None, 0
        latest = {
            tag: torch.tensor(curve[-1][1]).to(device) for tag, curve in record.curves.items()
        }
        internals.set_callback_metrics(self.trainer, latest)
        hooks = ("on_after_backward", "on_before_optimizer_step")
        if internals.any_callback_overrides(self.trainer, *hooks):
            method.on_gradients = self._call_gradient_hooks

    def on_train_end(self) -> None:
        self.method.on_gradients = None

    def _call_gradient_hooks(self, optimiser: torch.optim.Optimizer) -> None:
        for callback in internals.callbacks_of(self.trainer):
            callback.on_after_backward(self.trainer, self)
            callback.on_before_optimizer_step(self.trainer, self, optimiser)

    def training_step(self, batch: Any) -> None:
        if not isinstance(batch, int):
            raise TsganError(
                "This module draws its own batches. Leave out the data loader, and give the "
                "datamodule that tsgan_lab.lightning returned with it."
            )
        method, monitor = self.method, self.monitor
        whole_epoch = self.one_batch_per_epoch
        steps = monitor.steps_to_validation() if whole_epoch else min(1, method.steps_left)
        # The method applies autocast to its losses alone, and seeds the global random streams.
        with torch.autocast(self.device.type, enabled=False), preserved_streams(self.device):
            for step in range(steps):
                if step and not self._between_steps(batch):
                    break
                method.advance()
                internals.count_step(self.trainer)
                self._publish(monitor.after_step())
        self._stop_if_ended()

    def _between_steps(self, batch: int) -> bool:
        """Call the callbacks as Lightning does between two batches. True if training goes on."""
        if self.method.ended:
            return False
        trainer, callbacks = self.trainer, internals.callbacks_of(self.trainer)
        for callback in callbacks:
            callback.on_train_batch_end(trainer, self, None, batch, 0)
        for callback in callbacks:
            callback.on_train_batch_start(trainer, self, batch, 0)
        return not trainer.should_stop

    def validation_step(self, batch: Any) -> None:
        """For a Trainer with a schedule of its own. An epoch's last step has validated already."""
        if self.trainer.sanity_checking or self.monitor.validate is None:
            return
        with torch.autocast(self.device.type, enabled=False):
            if internals.is_fitting(self.trainer):
                self._publish(self.monitor.validate_now())
                self._stop_if_ended()
                return
            with torch.inference_mode(False), torch.no_grad():
                generator = self.method.averaged_generator()
                _, values = self.monitor.validate(generator)
            self.log_dict(values, batch_size=1)

    def on_train_epoch_end(self) -> None:
        if self.trainer.should_stop or self.trainer.global_step == self.trainer.max_steps:
            self._publish(self.monitor.validate_now())

    def _stop_if_ended(self) -> None:
        if self.method.ended:
            self.trainer.should_stop = True
        if self.method.record.diverged_at is None:
            return
        # A callback such as EarlyStopping fails unless the metric that it monitors has a value.
        for callback in internals.callbacks_of(self.trainer):
            if isinstance(tag := getattr(callback, "monitor", None), str):
                worst = -math.inf if getattr(callback, "mode", "") == "max" else math.inf
                value = torch.tensor(worst, device=self.device)
                internals.set_callback_metrics(self.trainer, {tag: value})

    def _publish(self, values: dict[str, float]) -> None:
        if not values:
            return
        trainer = self.trainer
        numbers = torch.tensor(list(values.values()), device=self.device)
        bar = {SCORE: values[SCORE]} if SCORE in values else {}
        internals.set_logged_metrics(trainer, dict(zip(values, numbers, strict=True)), bar)
        for logger in trainer.loggers:
            logger.log_metrics(values, self.method.steps_done)
