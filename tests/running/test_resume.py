import errno
import os
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.running.small_runs import (
    TRAINED,
    arrays_of,
    contents_of,
    metrics_of,
    saved_step,
    setup_of,
    small_config,
    weights_of,
)
from tsgan_lab.running import fitting, folders
from tsgan_lab.running.interrupts import SIGNALS, Interrupted, Listener
from tsgan_lab.running.trainer.checkpoints import CheckpointFiles, Checkpointing, RunClock
from tsgan_lab.training.method import Method

RUN = Path("run")


@pytest.fixture
def after_step(monkeypatch):
    """Has something happen once, when training has made that many steps."""
    advance, planned = Method.advance, {}

    def advance_and_act(method):
        advance(method)
        planned.pop(method.steps_done, lambda: None)()

    monkeypatch.setattr(Method, "advance", advance_and_act)
    return planned.__setitem__


@pytest.fixture
def stopped(command, small_run, after_step):
    """`run`, stopped at step 6 of 12."""
    after_step(6, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit):
        command("train", *small_run, "hydra.run.dir=run")


@pytest.mark.parametrize("name", TRAINED)
@pytest.mark.slow
def test_every_model_resumes_exactly_from_any_step(hourly, tmp_path, after_step, name):
    frame, config = hourly(260, 2, gaps=0.05), small_config(f"model={name}", steps=2)
    unbroken = setup_of(config, frame)
    expected = fitting.train(unbroken).fitted
    files = CheckpointFiles(tmp_path, "owner")

    # A new model after every step, so within each stage and at the change between two.
    for step in range(1, unbroken.method.steps_done + 2):
        setup, listener = setup_of(config, frame), Listener()
        if step > 1:
            setup.method.restore(files.read())
        after_step(step, lambda listener=listener: listener(signal.SIGINT, None))
        try:
            saving = Checkpointing(files, 100, listener, RunClock())
            resumed = fitting.train(setup, None, [saving]).fitted
        except Interrupted:
            assert saved_step(tmp_path) == step

    np.testing.assert_equal(arrays_of(setup.method), arrays_of(unbroken.method))
    assert setup.method.record.curves == unbroken.method.record.curves
    samples = [
        each.on(setup.dataset).draw(np.array([250]), 5, 4, 0) for each in (resumed, expected)
    ]
    np.testing.assert_equal(*samples)


@pytest.mark.parametrize("signum", SIGNALS)
@pytest.mark.slow
def test_a_signal_saves_and_prints_a_command_that_ends_as_an_unbroken_run(
    command, small_run, after_step, capsys, signum
):
    folder = Path("my run [1]")
    command("train", *small_run, "hydra.run.dir=whole")
    after_step(5, lambda: signal.raise_signal(signum))
    with pytest.raises(SystemExit) as stop:
        command("train", *small_run, f"hydra.run.dir={folder}")
    assert (stop.value.code, saved_step(folder)) == (128 + signum, 5)

    message = capsys.readouterr().err
    assert ("scontrol requeue" in message) == (signum.name == "SIGUSR1")
    *program, argument = shlex.split(message.splitlines()[-1])
    assert program == ["python", "-m", "tsgan_lab.train"]
    command("train", argument)

    assert weights_of(folder) == weights_of(Path("whole"))
    ours, theirs = metrics_of(folder), metrics_of(Path("whole"))
    assert theirs["run"]["resumed_from_step"] is None
    assert ours["run"] == theirs["run"] | {"resumed_from_step": 5}
    assert ours["test"]["forgan"]["horizon"]["crps"] == theirs["test"]["forgan"]["horizon"]["crps"]


def test_a_crash_loses_only_the_steps_since_the_last_checkpoint(command, small_run, after_step):
    after_step(11, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        command("train", *small_run, "hydra.run.dir=run")
    assert saved_step(RUN) == 8
    command("train", *small_run, "hydra.run.dir=run", "resume=run")  # the same line, and resume=

    board = EventAccumulator("run/tensorboard").Reload()
    assert [point.step for point in board.Scalars("generator/loss")] == [3, 6, 9, 12]


def test_a_run_stopped_before_its_first_checkpoint_starts_over(command, small_run, after_step):
    after_step(2, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        command("train", *small_run, "hydra.run.dir=run")
    command("train", "resume=run")
    assert metrics_of(RUN)["run"]["resumed_from_step"] == 0


@pytest.mark.slow
def test_a_finished_run_is_left_alone_unless_it_is_given_more_steps(command, small_run, after_step):
    constant = [f"model.method.{o}.schedule=constant" for o in ("optimiser", "critic_optimiser")]
    arguments = [*small_run, *constant, "trainer.select=last"]
    command("train", *arguments, "hydra.run.dir=run")
    before = contents_of(RUN)
    command("train", "resume=run")
    assert contents_of(RUN) == before

    after_step(15, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(SystemExit):
        command("train", "resume=run", "trainer.max_steps=20")
    command("train", "resume=run")  # it remembers the new length
    command("train", *arguments, "trainer.max_steps=20", "hydra.run.dir=long")
    assert metrics_of(RUN)["run"]["steps"] == 20
    assert weights_of(RUN) == weights_of(Path("long"))


@pytest.mark.slow
def test_what_cannot_be_resumed_is_refused_and_changes_nothing(command, stopped):
    before = contents_of(RUN)
    for arguments, message in [
        (["resume=run", "seed=1"], "seed=1 cannot apply"),
        (["resume=run", "model=crgan"], "model=crgan cannot apply"),
        (["resume=run", "trainer.max_steps=5"], "can only raise"),
        (["resume=run", "trainer.threads=0"], "trainer.threads=0 is not allowed"),
        (["resume=run", "trainer=mps", "trainer.devices=2"], "MPS"),
        (["resume=nowhere"], "no run to resume in nowhere"),
        (["-m", "resume=run"], "continues one run"),
        (["hydra.run.dir=run"], "continue it: python -m tsgan_lab.train resume=run"),
    ]:
        with pytest.raises(SystemExit, match=message):
            command("train", *arguments)
    with folders.locked(RUN), pytest.raises(SystemExit, match="still going"):
        command("train", "resume=run")
    assert contents_of(RUN) == before


def test_changed_data_is_refused_and_moved_data_is_accepted(command, stopped, hourly):
    Path("load.csv").rename("moved.csv")
    hourly(300, seed=1).to_csv("load.csv", index_label="time")
    before = contents_of(RUN)
    with pytest.raises(SystemExit, match=r"load.csv\) has changed"):
        command("train", "resume=run", "trainer.max_steps=99")
    assert contents_of(RUN) == before

    command("train", "resume=run", "data.path=moved.csv")
    assert metrics_of(RUN)["run"]["resumed_from_step"] == 6


def test_a_corrupt_checkpoint_is_refused_and_the_one_before_it_serves(command, stopped):
    last = RUN / "checkpoints" / "last.ckpt"
    sound = last.read_bytes()
    flipped = bytearray(sound)
    flipped[len(sound) // 2 : len(sound) // 2 + 200] = b"\1" * 200
    for damaged in (b"", sound[:-100], bytes(flipped)):
        last.write_bytes(damaged)
        before = contents_of(RUN)
        with pytest.raises(SystemExit, match=r"is corrupt.*the checkpoint before it"):
            command("train", "resume=run")
        assert contents_of(RUN) == before

    last.unlink()
    command("train", "resume=run")
    assert metrics_of(RUN)["run"]["resumed_from_step"] == 4


def test_a_full_disk_leaves_the_last_checkpoint_whole(command, stopped, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as disk:
        disk.setattr(os, "fsync", full)
        with pytest.raises(SystemExit, match=r"No space left.*Step 6 is saved.*resume=run"):
            command("train", "resume=run")
    assert saved_step(RUN) == 6 and not list(RUN.rglob("*.part"))
    command("train", "resume=run")
    assert metrics_of(RUN)["run"]["steps"] == 12
