"""Run a job in processes of its own, one for each rank, and watch over them.

So a rank that dies ends its job, and a job that dies leaves its sweep standing.
"""

import _thread
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Mapping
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
from tsgan_lab.running.ranks.launchers import Place
from tsgan_lab.running.ranks.placement import LostRank

# A fork server pays for these imports once, for every job and rank that it starts.
_PRELOADED = ["tsgan_lab.running.run", "torch._dynamo", "torch.utils.tensorboard"]
_START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
# How long ranks are given before they are killed.
_SECONDS_TO_NOTICE = 5  # that another rank has died
_SECONDS_TO_SAVE = 30  # after they were asked to stop
_POLL_SECONDS = 0.2


@dataclass
class _Rank:
    process: BaseProcess
    pipe: Connection  # from the rank: its folder, or its error
    orders: Connection  # to the rank: any message asks it to stop
    folder: Path | None = None
    failure: BaseException | None = None

    def listen(self) -> None:
        with suppress(EOFError, BrokenPipeError):  # Windows raises the latter, already in `poll`
            while self.pipe.poll():
                message = self.pipe.recv()
                if isinstance(message, Path):
                    self.folder = message
                else:
                    self.failure = message

    def ask_to_stop(self) -> None:
        """Send a message, since `terminate` on Windows kills a process before it can save."""
        with suppress(OSError):
            self.orders.send(None)


def run_apart(
    job: Job,
    ranks: int,
    place: Place | None = None,
    cancelled: Callable[[], bool] = bool,
    variables: Mapping[str, str] | None = None,
) -> None:
    """Start `ranks` ranks here; or, given its `place`, one rank of a job that others share.

    They get the environment `variables`, by default this process's.
    """
    started: list[_Rank] = []
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        listening(Listener(deferring=True)) as listener,
    ):
        # A file to meet at needs no free port, and opens none to the network.
        meeting_point = f"file://{Path(scratch, 'ranks').as_posix()}"
        local = [Place(rank, ranks, rank, ranks, meeting_point) for rank in range(ranks)]
        try:
            for each in [place] if place else local:
                started.append(_start(job, each, dict(variables or os.environ)))
            killed = _watch(started, lambda: bool(listener.signum) or cancelled())
        finally:
            _end(started, 0 if listener.signum else _SECONDS_TO_SAVE)
    if (listener.signum or cancelled()) and not any(rank.folder for rank in started):
        # Windows cannot hold Ctrl-C back from a process that is still starting.
        raise Interrupted(listener.signum or signal.SIGTERM)
    _raise_cause(started, killed, listener.signum)


def process_context(accelerator: str = "cpu") -> Any:
    """The multiprocessing context for a job's ranks. Only CPU jobs are forked.

    CUDA fails after a fork. It also reads its variables only once, which any import may trigger.
    """
    method = _START_METHOD if accelerator == "cpu" else "spawn"
    context = multiprocessing.get_context(method)
    if method == "forkserver":
        context.set_forkserver_preload(_PRELOADED)
    return context


def _start(job: Job, place: Place, variables: dict[str, str]) -> _Rank:
    context = process_context(job.config["trainer"]["accelerator"])
    reader, writer = context.Pipe(duplex=False)
    child_orders, orders = context.Pipe(duplex=False)
    process = context.Process(target=_rank_main, args=(job, place, variables, writer, child_orders))
    # A child is told its parent's default method, and would not know that of a joblib worker.
    default = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(context.get_start_method(), force=True)
    if os.name == "posix":
        hold_signals(True)  # the tracker ignores only SIGINT and SIGTERM, and inherits this
        resource_tracker.ensure_running()  # starting it later would lift the hold
    hold_signals(True)  # until the child is ready for them
    try:
        process.start()
    finally:
        hold_signals(False)
        multiprocessing.set_start_method(default, force=True)
        writer.close()
        child_orders.close()
    return _Rank(process, reader, orders)


def _watch(ranks: list[_Rank], should_stop: Callable[[], bool]) -> list[_Rank]:
    """Wait until all have ended or one has failed. Returns the ranks that died without an error."""
    told, deadline = False, float("inf")
    while alive := [rank.process for rank in ranks if rank.process.is_alive()]:
        if not told and should_stop():
            told = True
            for rank in ranks:
                rank.ask_to_stop()
        if any(rank.process.exitcode for rank in ranks):
            deadline = min(deadline, time.monotonic() + _SECONDS_TO_NOTICE)
        if time.monotonic() > deadline:
            break
        wait([process.sentinel for process in alive], timeout=_POLL_SECONDS)
        for rank in ranks:
            rank.listen()
    for rank in ranks:
        rank.listen()
        signum = (rank.process.exitcode or 0) - 128
        if rank.failure is None and signum in SIGNALS:  # it was waiting for the others
            rank.failure = Interrupted(signum)
    dead = [rank for rank in ranks if rank.process.exitcode and rank.failure is None]
    _end(ranks, 0)
    return dead


def _end(ranks: list[_Rank], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for rank in ranks:
        rank.ask_to_stop()
    for rank in ranks:
        rank.process.join(max(0, deadline - time.monotonic()))
        rank.process.kill()
        rank.process.join()


def _raise_cause(ranks: list[_Rank], dead: list[_Rank], signum: int) -> None:
    if dead:
        code, folder = dead[0].process.exitcode or 0, ranks[0].folder
        who = f"Rank {ranks.index(dead[0])}" if len(ranks) > 1 else "The run's process"
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with {code}"
        hint = " (out of memory, perhaps)" if code == -9 else ""  # SIGKILL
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


def _rank_main(
    job: Job, place: Place, variables: dict[str, str], pipe: Connection, orders: Connection
) -> None:
    for signum in SIGNALS:  # `run` listens for them while there is something to stop
        signal.signal(signum, lambda signum, frame: None)
    threading.Thread(target=_follow_orders, args=(orders,), daemon=True).start()
    os.environ.clear()  # a fork server's is as old as the server
    os.environ.update(variables)
    if place.meeting_point.startswith("file:") and sys.platform != "win32":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    if job.side_by_side > 1:  # their lines would be shuffled, and train.log has them
        sys.stdout = sys.stderr = Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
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


def _follow_orders(orders: Connection) -> None:
    """Save and stop when the parent asks, and die with it.

    Killing the command must kill the run, or it would go on unseen and hold its folder.
    """
    try:
        orders.recv()
        while True:  # again and again, since `run` may not be listening yet
            _thread.interrupt_main(signal.SIGTERM)
            if orders.poll(_POLL_SECONDS):
                orders.recv()
    except (EOFError, OSError):
        os._exit(1)
