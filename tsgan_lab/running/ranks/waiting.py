"""Let a rank answer Ctrl-C and the other signals while it waits for others.

Torch waits in C++, where Python runs no signal handler. So a thread listens as well, and ends the
process if the wait goes on. Every file is written whole or not at all, which makes that safe.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType

from tsgan_lab.running.interrupts import ECHO_SECONDS, SIGNALS

# How long one exchange may last after a signal, if the ranks may yet save.
_SECONDS_FOR_OTHERS = 10.0
_TICK = 0.25  # seconds between two looks at the main thread


@dataclass
class Wait:
    may_save: bool = False  # until the ranks have met, there is nothing to wait for


@contextmanager
def answering_signals(rank: int) -> Iterator[Wait]:
    wait = Wait()
    if threading.current_thread() is not threading.main_thread():
        yield wait
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    reader.settimeout(_TICK)
    before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    watcher = threading.Thread(target=_watch, args=(reader, wait, rank), daemon=True)
    watcher.start()
    try:
        yield wait
    finally:
        signal.set_wakeup_fd(before)
        writer.close()
        watcher.join()
        reader.close()


def _watch(reader: socket.socket, wait: Wait, rank: int) -> None:
    signum, heard_at, insisted = 0, 0.0, False
    exchange, since = None, 0.0
    while True:
        with suppress(TimeoutError):
            if not (heard := reader.recv(1)):
                return
            if heard[0] in SIGNALS and not signum:
                signum, heard_at = heard[0], time.monotonic()
            elif heard[0] == signal.SIGINT:
                insisted |= time.monotonic() - heard_at > ECHO_SECONDS
        if not signum:
            continue
        if (now := _exchange_under_way()) is not exchange or now is None:
            exchange, since = now, time.monotonic()
        patience = _SECONDS_FOR_OTHERS if wait.may_save and not insisted else _TICK
        if time.monotonic() - since > patience:
            kept = " The last checkpoint stands: resume= continues it." if wait.may_save else ""
            message = f"\nRank {rank} stopped while it waited for the other ranks.{kept}"
            with suppress(OSError):
                print(message, file=sys.stderr, flush=True)
            os._exit(128 + signum)


def _exchange_under_way() -> FrameType | None:
    """The main thread's call of `torch.distributed`, if it is in one."""
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    inside = frame is not None and frame.f_globals.get("__name__", "").startswith("torch.distrib")
    return frame if inside else None
