"""What Windows does differently, imitated on any system."""

import os
import signal
import sys
import threading
from multiprocessing.connection import _ConnectionBase
from multiprocessing.process import BaseProcess
from pathlib import Path

import pandas as pd
import pytest

from tests.running.small_runs import metrics_of, saved_step, wait_for
from tsgan_lab.data.writing import write_table
from tsgan_lab.errors import TsganError
from tsgan_lab.running import folders

pytestmark = pytest.mark.slow


def test_a_sweeps_job_saves_when_stopped_and_counts_as_finished(command, small_run, monkeypatch):
    receive = _ConnectionBase.recv

    def broken_at_its_end(pipe):
        try:
            return receive(pipe)
        except EOFError:
            raise BrokenPipeError from None

    def stop():
        wait_for(lambda: any(Path("sweep").glob("*/checkpoints/last.ckpt")))
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(_ConnectionBase, "recv", broken_at_its_end)
    monkeypatch.setattr(BaseProcess, "terminate", BaseProcess.kill)
    sweep = "-m", *small_run, "trainer.max_steps=60", "hydra.sweep.dir=sweep"
    threading.Thread(target=stop).start()
    with pytest.raises(SystemExit, match="130"):
        command("train", *sweep)
    (job,) = Path("sweep").glob("forgan*")
    assert "Interrupted" in (job / "train.log").read_text(encoding="utf-8")
    step = saved_step(job)

    command("train", *sweep)
    assert metrics_of(job)["run"]["resumed_from_step"] == step


def test_a_command_to_copy_is_quoted_for_the_systems_shell(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert folders.resume_command(r"C:\my runs\a").endswith(r'train "resume=C:\my runs\a"')
    assert folders.resume_command(r"outputs\a").endswith(r"train resume=outputs\a")


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_another_program_holds_is_waited_for_and_never_lost(
    monkeypatch, tmp_path, refusals
):
    target, pauses = tmp_path / "paths.csv", []
    target.write_text("before")

    def replace(scratch, to):
        if len(pauses) < refusals:
            raise PermissionError(13, "Access is denied")
        os.replace(scratch, to)  # noqa: PTH105

    monkeypatch.setattr("tsgan_lab.data.writing.sys", type("Windows", (), {"platform": "win32"}))
    monkeypatch.setattr("time.sleep", pauses.append)
    monkeypatch.setattr(Path, "replace", replace)
    if refusals == 2:
        write_table(pd.DataFrame({"a": [1]}), target)
    else:
        with pytest.raises(TsganError, match="Close it in other programs"):
            write_table(pd.DataFrame({"a": [1]}), target)
    assert target.read_text() == ("a\n1\n" if refusals == 2 else "before")
    assert list(tmp_path.iterdir()) == [target]
