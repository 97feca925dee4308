"""Give each job of a sweep GPUs that no other is using.

A GPU has `trainer.jobs_per_gpu` slots, each a locked file in the sweep's folder. The system frees
a lock however its process ends, so neither a failed job nor a killed sweep leaves a slot taken.
"""

import os
import re
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from tsgan_lab.errors import TsganError
from tsgan_lab.inference.devices import count_gpus
from tsgan_lab.running.interrupts import Interrupted
from tsgan_lab.running.ranks.placement import device_count

VISIBLE = "CUDA_VISIBLE_DEVICES"
_TICK = 0.2  # seconds between two tries for a slot

Trainer = dict[str, Any]  # a job's `trainer` keys


def may_use_gpus(trainer: Trainer) -> bool:
    return trainer["accelerator"] in ("gpu", "auto")


def visible_gpus() -> tuple[str, ...]:
    """The GPUs as CUDA_VISIBLE_DEVICES would name them: by number or by UUID."""
    count = count_gpus()
    if VISIBLE not in os.environ:
        return tuple(map(str, range(count)))
    return names_in(os.environ[VISIBLE])[:count]


def names_in(variable: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in variable.split(",") if name.strip() not in ("", "-1"))


def slots_per_gpu(trainer: Trainer) -> int:
    slots = trainer.get("jobs_per_gpu")
    if type(slots) is not int or slots < 1:
        raise TsganError(f"trainer.jobs_per_gpu={slots} is not allowed: give 1 or more.")
    return slots


@dataclass(frozen=True)
class Gpus:
    """The GPUs that a sweep hands out: none, if a scheduler does that."""

    names: tuple[str, ...] = ()
    per_job: int | None = None  # what `trainer.devices=auto` takes; by default, all

    def wanted_by(self, trainer: Trainer) -> int:
        if not self.names or not may_use_gpus(trainer):
            return 0
        auto = trainer["devices"] == "auto"
        return (self.per_job or len(self.names)) if auto else device_count(trainer["devices"])

    def jobs_at_once(self, trainers: Sequence[Trainer]) -> int | None:
        """The most jobs that can hold their GPUs together. None if some job needs none."""
        if not all(map(self.wanted_by, trainers)):
            return None
        slots = len(self.names) * max(map(slots_per_gpu, trainers))
        return max(1, slots // min(map(self.wanted_by, trainers)))

    @contextmanager
    def lent(
        self, trainer: Trainer, folder: Path, cancelled: Callable[[], bool]
    ) -> Iterator[list[str]]:
        """Wait until enough are free, and hold them. A job that lists its GPUs gets those."""
        listed, count = trainer["devices"], self.wanted_by(trainer)
        names = [self.names[n] for n in listed] if isinstance(listed, list) else self.names
        turn = FileLock(folder / "gpus.lock")
        with ExitStack() as held:
            # One job chooses at a time, and keeps its turn while it waits. So no two hold half of
            # what they need, and a job of many ranks is not passed by small ones for ever.
            try:
                while not (
                    (turn.is_locked or _take(turn))
                    and (slots := _emptiest(names, count, slots_per_gpu(trainer), folder))
                ):
                    if cancelled():
                        raise Interrupted(signal.SIGTERM)
                    time.sleep(_TICK)
                for slot in slots.values():
                    held.callback(slot.release)
            finally:
                turn.release()
            yield [name for name in names if name in slots]


def _emptiest(
    names: Sequence[str], count: int, slots: int, folder: Path
) -> dict[str, BaseFileLock]:
    """A slot on each of the `count` GPUs that have the most free; or none at all."""
    free: dict[str, list[BaseFileLock]] = {}
    for name in names:
        stem = re.sub(r"\W", "_", name)
        on_it = (FileLock(folder / f"gpu_{stem}_{slot}.lock") for slot in range(slots))
        free[name] = [lock for lock in on_it if _take(lock)]
    best = sorted(free, key=lambda name: -len(free[name]))[:count]
    taken = {name: free[name].pop() for name in best} if free[best[-1]] else {}
    for locks in free.values():
        for lock in locks:
            lock.release()
    return taken


def _take(lock: BaseFileLock) -> bool:
    with suppress(Timeout):
        lock.acquire(blocking=False)
    return lock.is_locked
