"""Ctrl-C, SIGTERM and SIGUSR1, turned into an orderly stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

# Slurm jobs commonly ask for SIGUSR1 ahead of their time limit. Windows sends neither that nor
# SIGTERM: what its schedulers and Ctrl-Break send is SIGBREAK.
_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGBREAK")
SIGNALS = tuple(each for each in signal.Signals if each.name in _NAMES)
# A terminal and a launcher may each pass on the same Ctrl-C, so two within this time count as one.
ECHO_SECONDS = 1.0


class Interrupted(BaseException):
    """A signal has stopped the work. It is no `Exception`, so `except Exception` lets it pass."""

    def __init__(self, signum: int, advice: str = "") -> None:
        super().__init__(signum, advice)
        self.signum, self.advice = signum, advice

    def message(self) -> str:
        """The advice, which ends in the command that continues. SIGUSR1 adds how to requeue."""
        if self.signum != getattr(signal, "SIGUSR1", None):
            return self.advice
        return (
            "Got SIGUSR1. The job is not requeued by itself: submit the command below, or let the "
            f"batch script run it after `scontrol requeue $SLURM_JOB_ID`.\n{self.advice}"
        )


@dataclass
class Listener:
    """A signal handler that raises `Interrupted`.

    While `deferring`, it only stores the signal in `signum`, for its owner to act on. A second
    Ctrl-C always raises.
    """

    deferring: bool = False
    notify: Callable[[], object] | None = None
    signum: int = 0
    _heard_at: float = 0.0

    def __call__(self, signum: int, frame: FrameType | None) -> None:
        if self.signum:
            if signum == signal.SIGINT and time.monotonic() - self._heard_at > ECHO_SECONDS:
                raise Interrupted(signum)
            return
        self.signum, self._heard_at = signum, time.monotonic()
        if self.notify is not None:
            self.notify()
        if not self.deferring:
            raise Interrupted(signum)


@contextmanager
def listening(listener: Listener) -> Iterator[Listener]:
    """Install `listener` for SIGNALS. Outside the main thread, Python allows no handler."""
    main = threading.current_thread() is threading.main_thread()
    before = {signum: signal.signal(signum, listener) for signum in SIGNALS if main}
    try:
        hold_signals(False)
        yield listener
    finally:
        for signum, handler in before.items():
            signal.signal(signum, handler)
        outer = before.get(signal.SIGTERM)
        if listener.signum and isinstance(outer, Listener):  # a sweep must hear what its job heard
            outer(listener.signum, None)


def hold_signals(held: bool) -> None:
    """Block or unblock SIGNALS. A blocked signal waits, and a new process inherits the block."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, SIGNALS)
