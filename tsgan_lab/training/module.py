"""A method as a LightningModule.

A step is one generator update, and an epoch is the stretch up to the next validation. A method
draws its own batches from (seed, rank, step), so Lightning's loaders only count.
"""

import math
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.trainer.states import TrainerFn
from pytorch_lightning.utilities.model_helpers import is_overridden

from tsgan_lab.errors import TsganError
from tsgan_lab.randomness import kept_streams
from tsgan_lab.training.monitor import SCORE, Monitor
from tsgan_lab.training.precision import check_precision


class GANModule(LightningModule):
    """Lightning's bookkeeping for a batch takes most of a millisecond, a tenth of a small step.

    So if no callback needs it, `lean` makes a whole epoch one batch, and calls the callbacks
    between its steps itself.
    """

    def __init__(self, monitor: Monitor, lean: bool = False) -> None:
        super().__init__()
        self.lean = lean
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
        # Epochs differ in length.
        self.trainer.reload_dataloaders_every_n_epochs = 1  # type: ignore[attr-defined]

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        return list(self.method.optimisers.values())

    def train_dataloader(self) -> range:
        steps = self.monitor.steps_to_validation()
        return range(min(1, steps) if self.lean else steps)

    def val_dataloader(self) -> range:
        return range(self.monitor.validate is not None)

    def on_fit_start(self) -> None:
        self.method.series = self.method.series.to(self.device)  # whether or not the hook does
        self.method.on_fit_start()
        self.method.train()  # Lightning warns of any part in eval mode, and the average is one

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
        self.trainer.callback_metrics.update(latest)
        hooks = ("on_after_backward", "on_before_optimizer_step")
        if any(is_overridden(h, each, Callback) for each in self._callbacks for h in hooks):
            method.on_gradients = self._show_gradients

    def on_train_end(self) -> None:
        self.method.on_gradients = None

    @property
    def _callbacks(self) -> list[Callback]:
        return self.trainer.callbacks  # type: ignore[attr-defined]

    def _show_gradients(self, optimiser: torch.optim.Optimizer) -> None:
        for callback in self._callbacks:
            callback.on_after_backward(self.trainer, self)
            callback.on_before_optimizer_step(self.trainer, self, optimiser)

    def training_step(self, batch: Any) -> None:
        if not isinstance(batch, int):
            raise TsganError(
                "This module draws its own batches. Leave out the data loader, and give the "
                "datamodule that tsgan_lab.lightning returned with it."
            )
        trainer, method = self.trainer, self.method
        # Lightning would count every optimiser's steps, and only through its own wrapper.
        progress = trainer.fit_loop.epoch_loop.manual_optimization.optim_step_progress
        steps = self.monitor.steps_to_validation() if self.lean else min(1, method.steps_left)
        # The method casts its losses alone: not the optimisers, nor validation.
        # And each of its steps seeds the global streams.
        with torch.autocast(self.device.type, enabled=False), kept_streams(self.device):
            for step in range(steps):
                if step and not self._goes_on(trainer, batch):
                    break
                method.advance()
                progress.increment_ready()
                progress.increment_completed()
                self._publish(self.monitor.after_step())
        self._stop_if_ended()

    def _goes_on(self, trainer: Trainer, batch: int) -> bool:
        """What Lightning does between two batches."""
        if self.method.ended:
            return False
        for callback in self._callbacks:
            callback.on_train_batch_end(trainer, self, None, batch, 0)
        for callback in self._callbacks:
            callback.on_train_batch_start(trainer, self, batch, 0)
        return not trainer.should_stop

    def validation_step(self, batch: Any) -> None:
        """At an epoch's end the step has done this already. A Trainer may ask at other times."""
        if self.trainer.sanity_checking or self.monitor.validate is None:
            return
        with torch.autocast(self.device.type, enabled=False):
            if self.trainer.state.fn == TrainerFn.FITTING:
                self._publish(self.monitor.review())
                self._stop_if_ended()
                return
            with torch.inference_mode(False), torch.no_grad():
                generator = self.method.averaged_generator()
                _, values = self.monitor.validate(generator, self.method.steps_done)
            self.log_dict(values, batch_size=1)

    def on_train_epoch_end(self) -> None:
        if self.trainer.should_stop or self.trainer.global_step == self.trainer.max_steps:
            self._publish(self.monitor.review())

    def _stop_if_ended(self) -> None:
        if self.method.ended:
            self.trainer.should_stop = True
        if self.method.record.diverged_at is not None:  # a callback must find what it watches
            for callback in self._callbacks:
                if isinstance(tag := getattr(callback, "monitor", None), str):
                    worst = -math.inf if getattr(callback, "mode", "") == "max" else math.inf
                    self.trainer.callback_metrics[tag] = torch.tensor(worst, device=self.device)

    def _publish(self, values: dict[str, float]) -> None:
        """Not by `self.log`, which costs more than a small model's step."""
        if not values:
            return
        trainer = self.trainer
        numbers = torch.tensor(list(values.values()), device=self.device)
        tensors = dict(zip(values, numbers, strict=True))
        trainer.callback_metrics.update(tensors)
        trainer.logged_metrics.update(tensors)
        if SCORE in values:
            trainer.progress_bar_metrics[SCORE] = values[SCORE]
        for logger in trainer.loggers:
            logger.log_metrics(values, self.method.steps_done)
