"""Every use of Lightning beyond its documented API. Check these first when Lightning changes."""

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.utilities.model_helpers import is_overridden
from torch import Tensor


def callbacks_of(trainer: Trainer) -> list[Callback]:
    return trainer.callbacks  # type: ignore[attr-defined]


def any_callback_overrides(trainer: Trainer, *hooks: str) -> bool:
    callbacks = callbacks_of(trainer)
    return any(is_overridden(hook, each, Callback) for each in callbacks for hook in hooks)


def count_step(trainer: Trainer) -> None:
    """Add one to `global_step`.

    Lightning would count the steps of every optimiser, and only those taken through its wrapper.
    """
    progress = trainer.fit_loop.epoch_loop.manual_optimization.optim_step_progress
    progress.increment_ready()
    progress.increment_completed()


def set_global_step(trainer: Trainer, step: int) -> None:
    loop = trainer.fit_loop.epoch_loop
    total = loop.manual_optimization.optim_step_progress.total
    total.ready = total.completed = loop._batches_that_stepped = step


def set_current_epoch(trainer: Trainer, epoch: int) -> None:
    progress = trainer.fit_loop.epoch_progress
    for tracker in (progress.current, progress.total):
        tracker.ready = tracker.completed = epoch
        tracker.started = tracker.processed = epoch  # type: ignore[attr-defined]


def batches_to_skip(trainer: Trainer) -> int:
    """How many batches of this epoch were done before the checkpoint that it resumes from."""
    loop = trainer.fit_loop
    return loop.epoch_loop.batch_progress.current.ready if loop.restarting else 0


def reload_dataloaders_every_epoch(trainer: Trainer) -> None:
    trainer.reload_dataloaders_every_n_epochs = 1  # type: ignore[attr-defined]


def mark_fast_dev_run(trainer: Trainer, value: bool | int) -> None:
    """Let callbacks see it. As the Trainer's argument, it would skip every phase but the first."""
    trainer.fast_dev_run = value  # type: ignore[attr-defined]


def log_interval(trainer: Trainer) -> int:
    return trainer.log_every_n_steps  # type: ignore[attr-defined]


def validation_interval(trainer: Trainer) -> int | float:
    """`val_check_interval`: a number of steps, a share of an epoch, or 0 if it is a time."""
    return getattr(trainer, "val_check_interval", None) or 0


def validates_within_epochs(trainer: Trainer) -> bool:
    """True if `val_check_interval` is a number of steps or a time."""
    timed = getattr(trainer, "_val_check_time_interval", None) is not None
    return timed or isinstance(trainer.val_check_interval, int)


def is_fitting(trainer: Trainer) -> bool:
    return trainer.state.fn == "fit"


def set_callback_metrics(trainer: Trainer, values: dict[str, Tensor]) -> None:
    trainer.callback_metrics.update(values)


def set_logged_metrics(trainer: Trainer, values: dict[str, Tensor], bar: dict[str, float]) -> None:
    """Write where `LightningModule.log` would, which costs more than a small model's step."""
    trainer.callback_metrics.update(values)
    trainer.logged_metrics.update(values)
    trainer.progress_bar_metrics.update(bar)
