"""Measure a run's wall-clock time, processor time and peak memory."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psutil


class Stopwatch:
    def __init__(self) -> None:
        self._started = time.perf_counter(), time.process_time()
        self._laps: dict[str, float] = {}

    @contextmanager
    def lap(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._laps[f"{name}_s"] = self._laps.get(f"{name}_s", 0.0) + time.perf_counter() - started

    def readings(self) -> dict[str, float]:
        return self._laps | {
            "total_s": time.perf_counter() - self._started[0],
            "cpu_s": time.process_time() - self._started[1],
            "peak_memory_gb": _peak_memory() / 1e9,
        }


def _peak_memory() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    unit = 1 if sys.platform == "darwin" else 1024  # macOS counts bytes, and Linux KiB
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
