"""Checkpoints: tensors and plain values, written whole or not at all."""

import io
import logging
import os
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Timer

from tsgan_lab import parallel
from tsgan_lab.data.writing import replacing
from tsgan_lab.errors import TsganError
from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.running.interrupts import Interrupted, Listener
from tsgan_lab.running.stopwatch import Stopwatch
from tsgan_lab.running.trainer.loggers import flush
from tsgan_lab.training import lightning_internals as internals
from tsgan_lab.training.callbacks import OwnCallback
from tsgan_lab.training.module import GANModule

log = logging.getLogger(__name__)

Checkpoint = dict[str, Any]


class RunClock(Stopwatch):
    """A stopwatch that adds what a resumed run had cost up to its checkpoint."""

    def __init__(self) -> None:
        super().__init__()
        self.earlier: dict[str, float] = {}

    def readings(self) -> dict[str, float]:
        now = super().readings()
        for name, earlier in self.earlier.items():
            combine: Callable[[list[float]], float] = sum if name.endswith("_s") else max
            now[name] = combine([earlier, now.get(name, 0.0)])
        return now


class CheckpointFiles:
    """Reads and writes `last.ckpt`. Until the run finishes, the one before it stays as a spare."""

    def __init__(self, folder: Path, owner: str) -> None:
        self.last = folder / "checkpoints" / "last.ckpt"
        self.previous = self.last.with_name("previous.ckpt")
        self.owner = owner  # a digest of the run's settings

    def write(self, checkpoint: Checkpoint) -> None:
        # Torch reports a full disk as a fault of its own, so the file is written from memory.
        content = io.BytesIO()
        torch.save(checkpoint | {"owner": self.owner, "format_version": FORMAT_VERSION}, content)
        try:
            with replacing(self.last) as scratch:
                with scratch.open("wb") as file:
                    file.write(content.getbuffer())
                    file.flush()
                    os.fsync(file.fileno())  # or a power cut could leave the name and no content
                self._keep_as_previous()
        except TsganError as error:
            raise cast(OSError, error.__cause__) from None

    def _keep_as_previous(self) -> None:
        if self.last.exists():
            self.previous.unlink(missing_ok=True)
            with suppress(OSError):  # not every file system has links
                self.previous.hardlink_to(self.last)

    def read(self) -> Checkpoint | None:
        path = next((path for path in (self.last, self.previous) if path.exists()), None)
        if path is None:
            return None
        try:
            with zipfile.ZipFile(path) as archive:  # torch does not look at the checksums
                if archive.testzip() is not None:
                    raise ValueError("wrong checksum")
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
            owner, version = checkpoint["owner"], checkpoint["format_version"]
        except Exception:  # damage shows as any of a dozen errors
            raise self.refusal("is corrupt") from None
        if version > FORMAT_VERSION:
            raise TsganError(
                f"The checkpoint {path} has format version {version}, and this tsgan_lab reads up "
                f"to {FORMAT_VERSION}. Upgrade tsgan_lab."
            )
        if owner != self.owner:
            raise self.refusal("was written with other settings than .hydra/config.yaml holds")
        return checkpoint

    def refusal(self, problem: str) -> TsganError:
        spare = self.last.exists() and self.previous.exists()
        path = self.last if self.last.exists() else self.previous
        return TsganError(
            f"The checkpoint {path} {problem}. The run is left as it was. Restore the file from a "
            "copy; or delete it and resume again, which goes on from "
            f"{'the checkpoint before it' if spare else 'step 0'}."
        )


class Checkpointing(OwnCallback):
    """Saves at intervals, at the end, and before stopping for a signal.

    It comes before the user's callbacks, and saves as the next step begins: by then, every
    callback has seen the last one.
    """

    def __init__(
        self,
        files: CheckpointFiles,
        every: int,
        listener: Listener,
        clock: RunClock,
        restored: Checkpoint | None = None,
    ) -> None:
        self.files, self.every, self.listener, self.clock = files, every, listener, clock
        self.restored = restored
        self.saved_step: int | None = None
        self.unsaveable: set[str] = set()

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.restored is None:
            return
        states = self.restored["callbacks"]
        for key, callback in _by_key(trainer).items():
            if key in states:
                callback.load_state_dict(states[key])
        internals.set_current_epoch(trainer, self.restored["epoch"])

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.method = cast(GANModule, pl_module).method
        self.started, self.first_step = time.perf_counter(), self.method.steps_done
        self.listener.deferring = True

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        # A signal may reach one rank only, or each at another step.
        signum, step = parallel.largest_over_ranks(self.listener.signum), self.method.steps_done
        if step > self.first_step and (signum or step % self.every == 0):
            self._save(trainer)
        if signum:
            raise Interrupted(signum)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        timer = next((each for each in _by_key(trainer).values() if isinstance(each, Timer)), None)
        out_of_time = timer is not None and (timer.time_remaining() or 1) < 0
        # Remember that a callback stopped the run. A run that ran out of time needs no such mark,
        # as its timer's state is saved.
        if not trainer.strategy.broadcast(self.method.ended or out_of_time):
            self.method.record.stopped_under = self.method.max_steps
        self._save(trainer)
        self.listener.deferring = False
        if self.listener.signum:
            raise Interrupted(self.listener.signum)

    def _save(self, trainer: Trainer) -> None:
        method = self.method
        # Losses not yet logged differ by rank. Their mean serves every rank after a resume.
        parallel.average_over_ranks(list(method.record.sums.values()))
        timings = self.clock.readings()
        timings["training_s"] = timings.get("training_s", 0.0) + time.perf_counter() - self.started

        def write() -> None:
            loop = {"epoch": trainer.current_epoch, "callbacks": self._states(trainer)}
            self.files.write(method.snapshot() | loop | {"timings": timings})
            flush(trainer.loggers)  # the curves up to here will not be logged again

        parallel.from_rank_zero(write)
        self.saved_step = method.steps_done

    def _states(self, trainer: Trainer) -> dict[str, Any]:
        """The callbacks' states, less any that would make `weights_only` refuse the checkpoint."""
        states = {}
        for key, callback in _by_key(trainer).items():
            if key in self.unsaveable or not (state := callback.state_dict()):
                continue
            try:
                torch.save(state, content := io.BytesIO())
                states[key] = torch.load(io.BytesIO(content.getvalue()), weights_only=True)
            except Exception:
                self.unsaveable.add(key)
                log.warning(
                    "The state of %s holds more than tensors and plain values, so it is not saved, "
                    "and a resumed run would start it afresh.",
                    type(callback).__name__,
                )
        return states


def _by_key(trainer: Trainer) -> dict[str, Callback]:
    return {each.state_key: each for each in internals.callbacks_of(trainer)}
