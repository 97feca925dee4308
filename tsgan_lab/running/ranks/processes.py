"""Run a job in processes of its own, one for each rank, and watch over them.

So a rank that dies ends its job, and a job that dies leaves its sweep standing.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from tsgan_lab.commands import show_messages
from tsgan_lab.errors import TsganError
from tsgan_lab.running.folders import holds_run, resume_command
from tsgan_lab.running.interrupts import SIGNALS, Interrupted, Listener, hold_signals, listening
from tsgan_lab.running.job import Job
from tsgan_lab.running.ranks.placement import LostRank, Place

# A fork server pays for these imports once, for every job and rank that it starts.
_PRELOADED = ["tsgan_lab.running.run", "torch._dynamo", "torch.utils.tensorboard"]
_START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
_SECONDS_TO_NOTICE = 5  # that another rank has died
_SECONDS_TO_SAVE = 30


@dataclass
class _Rank:
    process: BaseProcess
    pipe: Connection
    folder: Path | None = None
    failure: BaseException | None = None

    def listen(self) -> None:
        with suppress(EOFError):
            while self.pipe.poll():
                message = self.pipe.recv()
                if isinstance(message, Path):
                    self.folder = message
                else:
                    self.failure = message


def run_apart(
    job: Job, ranks: int, place: Place | None = None, called_off: Callable[[], bool] = bool
) -> None:
    """Start `ranks` ranks here; or, given its `place`, one rank of a job that others share."""
    started: list[_Rank] = []
    with tempfile.TemporaryDirectory() as scratch, listening(Listener(patient=True)) as listener:
        # A file to meet at needs no free port, and opens none to the network.
        meeting_point = f"file://{Path(scratch, 'ranks').as_posix()}"
        local = [Place(rank, ranks, rank, ranks, meeting_point) for rank in range(ranks)]
        try:
            for each in [place] if place else local:
                started.append(_start(job, each))
            killed = _watch(started, lambda: bool(listener.signum) or called_off())
        finally:
            _end(started, 0 if listener.signum else _SECONDS_TO_SAVE)
    _raise_cause(started, killed, listener.signum)


def process_context() -> Any:
    context = multiprocessing.get_context(_START_METHOD)
    context.set_forkserver_preload(_PRELOADED)
    return context


def _start(job: Job, place: Place) -> _Rank:
    context = process_context()
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=_be_rank, args=(job, place, dict(os.environ), writer))
    # A child is told its parent's default method, and would not know that of a joblib worker.
    default = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(_START_METHOD, force=True)
    if os.name == "posix":
        resource_tracker.ensure_running()  # starting it later would lift the hold
    hold_signals(True)  # until the child is ready for them
    try:
        process.start()
    finally:
        hold_signals(False)
        multiprocessing.set_start_method(default, force=True)
        writer.close()
    return _Rank(process, reader)


def _watch(ranks: list[_Rank], should_stop: Callable[[], bool]) -> list[_Rank]:
    """Wait until all have ended or one has failed. Returns those that died without a word."""
    told, deadline = False, float("inf")
    while alive := [rank.process for rank in ranks if rank.process.is_alive()]:
        if not told and should_stop():
            told = True
            for process in alive:
                process.terminate()  # which a rank takes as: save, and stop
        if any(rank.process.exitcode for rank in ranks):
            deadline = min(deadline, time.monotonic() + _SECONDS_TO_NOTICE)
        if time.monotonic() > deadline:
            break
        wait([process.sentinel for process in alive], timeout=0.2)
        for rank in ranks:
            rank.listen()
    for rank in ranks:
        rank.listen()
    dead = [rank for rank in ranks if rank.process.exitcode and rank.failure is None]
    _end(ranks, 0)
    return dead


def _end(ranks: list[_Rank], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for rank in ranks:
        rank.process.terminate()
    for rank in ranks:
        rank.process.join(max(0, deadline - time.monotonic()))
        rank.process.kill()
        rank.process.join()


def _raise_cause(ranks: list[_Rank], dead: list[_Rank], signum: int) -> None:
    if dead:
        code, folder = dead[0].process.exitcode or 0, ranks[0].folder
        who = f"Rank {ranks.index(dead[0])}" if len(ranks) > 1 else "The run's process"
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with {code}"
        hint = " (out of memory, perhaps)" if code == -9 else ""
        remedy = f" Continue with: {resume_command(folder)}" if folder and holds_run(folder) else ""
        raise TsganError(f"{who} {how}{hint}.{remedy}")
    failures = [rank.failure for rank in ranks if rank.failure is not None]
    if failures:
        cause = min(failures, key=lambda failure: isinstance(failure, LostRank))
        if isinstance(cause, Interrupted):
            raise Interrupted(signum or cause.signum, cause.advice)
        raise cause
    if signum:
        raise Interrupted(signum)


def _be_rank(job: Job, place: Place, environment: dict[str, str], pipe: Connection) -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    os.environ.clear()  # a fork server's is as old as the server
    os.environ.update(environment)
    if place.meeting_point.startswith("file:") and sys.platform != "win32":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    if job.side_by_side > 1:  # their lines would be shuffled, and train.log has them
        sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    for signum in SIGNALS:  # `run` listens for them while there is something to stop
        signal.signal(signum, lambda signum, frame: None)
    show_messages()
    try:
        from tsgan_lab.running.run import run

        run(job, place, pipe.send)
    except (TsganError, OSError, MemoryError, Interrupted) as failure:
        pipe.send(failure)
        sys.exit(1)
    except Exception as error:
        traceback.print_exc()
        pipe.send(TsganError(f"{type(error).__name__}: {error}"[:2000]))
        sys.exit(1)


def _die_with_parent() -> None:
    """Killing the command must kill the run, or it would go on unseen and hold its folder."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
