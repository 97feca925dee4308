"""A model and its data, for the user's own Trainer."""

import copy
import json
import logging
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import safetensors.torch
import torch
from pytorch_lightning import LightningDataModule, LightningModule
from torch import Tensor

from tsgan_lab import parallel
from tsgan_lab.data.reading import Source
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.model import Model
from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.migrations.runs import extra_state_version, migrate_method_weights, migrate_record
from tsgan_lab.running import fitting
from tsgan_lab.running.assembly import TrainingSetup, assemble
from tsgan_lab.running.trainer.dashboard.board import Dashboard
from tsgan_lab.running.trainer.loop import monitor_of
from tsgan_lab.running.trainer.targets import OTHER_LIGHTNING
from tsgan_lab.training import lightning_internals as internals
from tsgan_lab.training.module import GANModule
from tsgan_lab.training.precision import check_precision
from tsgan_lab.training.record import Record

log = logging.getLogger(__name__)


def lightning(
    series: Source,
    model: str | None = None,
    horizon: int | None = None,
    seed: int | None = None,
    overrides: Sequence[str] = (),
) -> tuple["Module | ClosedForm", "Data"]:
    """Prepare a model and its data for your own `pytorch_lightning.Trainer`.

    Args:
        series: A DataFrame, a Series, a polars or Arrow table, or a file's path.
        model: A choice of the config group `model`. By default "pathgan".
        horizon: The steps to forecast. By default it follows from the series' step and length.
        seed: The seed of the weights and of training. By default 0.
        overrides: Further keys of the `train` command, each as "key=value".

    Returns:
        A LightningModule and its LightningDataModule. After training, `module.to_model()` gives
        the `Model`.

    Raises:
        TsganError: The data or a setting cannot be used, or `overrides` name a callback or a
            logger, which belong to the Trainer.

    Examples:
        >>> module, data = tsgan_lab.lightning("load.csv", model="forgan", horizon=24)
        >>> Trainer(max_steps=500).fit(module, datamodule=data)
        >>> forecast = module.to_model().forecast()
    """
    setup = fitting.prepare(series, model, horizon, seed, overrides)
    if any(each.lstrip("+").startswith(("callbacks", "logger")) for each in overrides):
        raise TsganError("Give callbacks and loggers to your Trainer, and not as overrides.")
    if OTHER_LIGHTNING in sys.modules:  # its Trainer's own refusal names neither cause nor remedy
        log.warning(
            "The Trainer of %s refuses this module. Import Trainer, and the callbacks and loggers "
            "that you give it, from pytorch_lightning, which has the same names.",
            OTHER_LIGHTNING,
        )
    module = ClosedForm(setup) if setup.method is None else Module(setup)
    return module, Data(setup)


class Module(GANModule):
    """A model under the user's Trainer, whose settings take the place of the `trainer.*` keys."""

    def __init__(self, setup: TrainingSetup) -> None:
        super().__init__(monitor_of(setup))
        self.training_setup = setup
        self._epoch_length = self.monitor.validate_every
        self.register_load_state_dict_pre_hook(_migrate_state_dict)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if stage != "fit":
            return
        trainer, own = self.trainer, self.training_setup.settings.trainer
        steps = own.max_steps if trainer.max_steps == -1 else max(1, trainer.max_steps)
        self._change(max_steps=steps, precision=check_precision(trainer.precision))
        dashboard = Dashboard(self.training_setup, trainer.loggers)
        self.monitor = monitor = monitor_of(self.training_setup, dashboard)
        self._epoch_length = monitor.validate_every
        monitor.log_every = internals.log_interval(trainer) or steps
        if not trainer.limit_val_batches:
            monitor.validate = None
        if internals.validates_within_epochs(trainer) or trainer.check_val_every_n_epoch != 1:
            monitor.validate_every = None

    def _change(self, **keys: Any) -> None:
        settings = self.training_setup.settings
        changed = replace(settings, trainer=replace(settings.trainer, **keys))
        self.training_setup = replace(self.training_setup, settings=changed)

    def train_dataloader(self) -> range:
        trainer, method = self.trainer, self.method
        if trainer.max_steps != -1:  # only now is a checkpoint's global_step known
            method.stretch(max(0, trainer.max_steps - trainer.global_step))
        if internals.validates_within_epochs(trainer):
            # All is one epoch, and Lightning refuses one that is shorter than the interval.
            steps = max(method.steps_left, int(internals.validation_interval(trainer)))
        else:
            steps = replace(self.monitor, validate_every=self._epoch_length).steps_to_validation()
        return range(steps + internals.batches_to_skip(trainer) if method.steps_left else 0)

    def get_extra_state(self) -> Tensor:
        """How far training is, and the best weights.

        As part of `state_dict`, they are in every checkpoint, and they come back from the processes
        that a strategy spawns.
        """
        return _pack(
            self.method.position()
            | {
                "record": self.method.record.snapshot(),
                "settings": self._chosen(),
                "format_version": FORMAT_VERSION,
            }
        )

    def set_extra_state(self, state: Tensor) -> None:
        progress = _unpack(state)
        record = Record(**progress["record"])
        record.curves = {tag: [(s, v) for s, v in curve] for tag, curve in record.curves.items()}
        self.method.record = record
        self.method.go_to(progress)
        self._change(**progress["settings"])

    def _chosen(self) -> dict[str, Any]:
        own = self.training_setup.settings.trainer
        return {"max_steps": own.max_steps, "precision": own.precision}

    def to_model(self) -> Model:
        """Take the best weights so far, then calibrate and refit them, as `fit` does.

        It works on a copy, so the module can train on.

        Raises:
            TsganError: No step has been taken.
        """
        if self.method.steps_done == 0:
            raise TsganError("Nothing has been trained. Call Trainer().fit(module, data) first.")
        with parallel.alone():
            copied = assemble(self.training_setup.settings, self.training_setup.dataset)
            assert copied.method is not None
            copied.method.restore(copy.deepcopy(self.method.snapshot()))
            if copied.method.record.validated_at != copied.method.steps_done:  # it was cut short
                monitor_of(copied).validate_now()
            if copied.method.record.diverged_at is not None:
                log.warning("%s", fitting.divergence_message(copied))
            return Model(fitting.finish(copied).fitted)


class ClosedForm(LightningModule):
    """A model that has no steps to take, such as `linear`. A Trainer returns at once."""

    def __init__(self, setup: TrainingSetup) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.training_setup = setup

    def configure_optimizers(self) -> None:
        return None

    def training_step(self, batch: Any) -> None:
        """Lightning insists on one."""

    def train_dataloader(self) -> range:
        return range(0)

    def to_model(self) -> Model:
        with parallel.alone():
            copied = assemble(self.training_setup.settings, self.training_setup.dataset)
            return Model(fitting.finish(copied).fitted)


class Data(LightningDataModule):
    """Serves one module with loaders that only count steps: its method draws its own batches."""

    def __init__(self, setup: TrainingSetup) -> None:
        super().__init__()
        self.fingerprint = setup.dataset.fingerprint

    @property
    def _module(self) -> Module:
        module = self.trainer.lightning_module if self.trainer else None
        if not isinstance(module, Module | ClosedForm) or (
            module.training_setup.dataset.fingerprint != self.fingerprint
        ):
            raise TsganError(
                "This datamodule serves the module that tsgan_lab.lightning returned with it. Give "
                "both to one Trainer; for other data, call tsgan_lab.lightning again."
            )
        return module  # type: ignore[return-value]

    def train_dataloader(self) -> range:
        return self._module.train_dataloader()

    def val_dataloader(self) -> range:
        return self._module.val_dataloader()


def _migrate_state_dict(module: Module, state: dict[str, Any], prefix: str, *_: Any) -> None:
    """Bring a checkpoint of an earlier format up to date, in place, as torch begins to load it."""
    key = f"{prefix}_extra_state"
    if key not in state:
        return
    progress = _unpack(state[key])
    version = extra_state_version(progress)
    if version > FORMAT_VERSION:
        raise TsganError(
            f"The checkpoint has format version {version}, and this tsgan_lab reads up to "
            f"{FORMAT_VERSION}. Upgrade tsgan_lab."
        )
    if version < FORMAT_VERSION:
        generator = module.training_setup.settings.model.generator["name"]
        record = migrate_record(progress["record"], generator, version)
        migrated = migrate_method_weights(dict(state), generator, version, f"{prefix}method.")
        state.clear()
        state.update(migrated | {key: _pack(progress | {"record": record})})


def _pack(progress: dict[str, Any]) -> Tensor:
    """One tensor of bytes: a safetensors file of the record's tensors, with the rest as JSON."""
    record = dict(progress["record"])
    tensors = {
        f"{field}.{name}": tensor.cpu().contiguous()
        for field in ("best", "sums")
        for name, tensor in record.pop(field, {}).items()
    }
    tensors["facts"] = _as_tensor(json.dumps(progress | {"record": record}).encode())
    return _as_tensor(safetensors.torch.save(tensors))


def _unpack(state: Tensor) -> dict[str, Any]:
    tensors = safetensors.torch.load(state.cpu().numpy().tobytes())
    progress = json.loads(tensors.pop("facts").numpy().tobytes())
    for key, tensor in tensors.items():
        field, _, name = key.partition(".")
        progress["record"].setdefault(field, {})[name] = tensor
    return progress


def _as_tensor(content: bytes) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=torch.uint8)
