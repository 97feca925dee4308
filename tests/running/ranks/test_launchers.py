"""Launchers' variables, made up here. Ranks that meet do so on the loopback address."""

import os
import signal
import socket
import time

import psutil
import pytest

from tests.running.ranks.launched import (
    exchange_or_stall,
    note_gpu,
    variables,
    wait_in_vain,
    with_variables,
)
from tests.running.small_runs import wait_for
from tsgan_lab.errors import TsganError
from tsgan_lab.running.ranks.launchers import Place, given_place, meeting_point
from tsgan_lab.running.ranks.placement import as_placed
from tsgan_lab.running.ranks.processes import process_context

pytestmark = pytest.mark.slow

STEP = "SLURM_NTASKS=4 SLURM_STEP_NUM_TASKS=4 SLURM_NNODES=2 SLURM_NODELIST=127.0.0.1"
FIRST_TASK = f"{STEP} SLURM_PROCID=0 SLURM_LOCALID=0"


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("RANK=3 WORLD_SIZE=4 LOCAL_RANK=1 LOCAL_WORLD_SIZE=2", Place(3, 4, 1, 2)),
        ("RANK=3 WORLD_SIZE=4", Place(3, 4, 0, 1, neighbours_known=False)),
        (f"{STEP} SLURM_PROCID=3 SLURM_LOCALID=1", Place(3, 4, 1, 2, "slurm")),
        (f"{STEP} SLURM_LOCALID=1 RANK=3 WORLD_SIZE=4", Place(3, 4, 1, 2, "slurm")),
        (f"{FIRST_TASK} RANK=5 WORLD_SIZE=8 LOCAL_RANK=1 LOCAL_WORLD_SIZE=2", Place(5, 8, 1, 2)),
        (f"{FIRST_TASK} RANK=0 WORLD_SIZE=1", None),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", None),  # a batch script, without srun
        (f"{FIRST_TASK} SLURM_JOB_NAME=bash", None),
        (f"{FIRST_TASK} SLURM_JOB_NAME=mine SLURM_PTY_PORT=1", None),
    ],
)
def test_a_launchers_variables_give_the_place(text, place):
    with variables(text):
        assert given_place() == place


@pytest.mark.parametrize("terminal", ["/dev/pts/1", None])
def test_an_srun_typed_into_an_interactive_shell_still_starts_ranks(monkeypatch, terminal):
    monkeypatch.setattr(psutil.Process, "terminal", lambda _: terminal, raising=False)
    shell = f"{FIRST_TASK} SLURM_JOB_NAME=bash SLURM_PTY_PORT=1"
    with variables(f"{shell} SLURM_TASK_PID={os.getpid()}"):
        assert given_place().ranks == 4
    with variables(f"{shell} SLURM_TASK_PID={os.getppid()}"):  # that shell, or else a script
        assert (given_place() is None) == bool(terminal)


def test_a_run_in_an_interactive_shell_waits_for_nobody(command, small_run, tmp_path):
    with variables(f"{FIRST_TASK} SLURM_JOB_NAME=bash SLURM_PTY_PORT=1"):
        command("train", *small_run, "hydra.run.dir=run")
    assert (tmp_path / "run" / "metrics.json").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("RANK=first WORLD_SIZE=2", "RANK is 'first'"),
        ("RANK=2 WORLD_SIZE=2", "rank 2 of 2"),
        ("RANK=0 WORLD_SIZE=2", "Set MASTER_ADDR"),
    ],
)
def test_variables_that_make_no_sense_are_refused(text, message):
    with variables(text), pytest.raises(TsganError, match=message):
        meeting_point(given_place())


def test_two_steps_of_a_slurm_job_meet_at_different_ports():
    ports = set()
    for step in (0, 1):
        with variables(f"{FIRST_TASK} SLURM_JOB_ID=77 SLURM_STEP_ID={step}"):
            assert meeting_point(given_place()) == "env://"
            assert os.environ["MASTER_ADDR"] == "127.0.0.1"
            ports.add(os.environ["MASTER_PORT"])
    assert len(ports) == 2


def test_a_list_of_gpus_must_fit_the_launchers_ranks():
    config = {"trainer": {"devices": [1, 3], "num_nodes": 1}}
    assert as_placed(config, Place(0, 4, 0, 2))["trainer"] == {"devices": [1, 3], "num_nodes": 2}
    with pytest.raises(TsganError, match="lists 2 GPUs, and the launcher has started 4"):
        as_placed(config, Place(0, 4, 0, 4))


@pytest.fixture
def ranks(tmp_path):
    """Starts ranks of a job of two, as a launcher would that sets only RANK and WORLD_SIZE."""
    started = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        meeting = f"MASTER_ADDR=127.0.0.1 MASTER_PORT={server.getsockname()[1]}"

    def start(rank, work, *arguments):
        text = f"RANK={rank} WORLD_SIZE=2 {meeting} GLOO_SOCKET_IFNAME={socket.if_indextoname(1)}"
        arguments = text, work, tmp_path / str(rank), *arguments
        started.append(process_context().Process(target=with_variables, args=arguments))
        started[-1].start()
        return started[-1]

    yield start
    for process in started:
        process.kill()


@pytest.mark.parametrize(
    ("machines", "gpus", "notes"),
    [
        ("ab", 1, ["GPU 0, among 1", "GPU 0, among 1"]),
        ("aa", 2, ["GPU 0, among 2", "GPU 1, among 2"]),
    ],
)
def test_ranks_find_out_who_shares_their_machine(ranks, tmp_path, machines, gpus, notes):
    for process in [ranks(n, note_gpu, machine, gpus) for n, machine in enumerate(machines)]:
        process.join(60)
    assert [(tmp_path / rank).read_text() for rank in "01"] == notes


@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGTERM])
def test_a_rank_whose_peer_never_starts_answers_a_signal(ranks, tmp_path, signum):
    process = ranks(0, wait_in_vain)
    wait_for((tmp_path / "0").exists)
    time.sleep(0.5)  # until it is inside torch
    os.kill(process.pid, signum)
    process.join(60)
    assert process.exitcode == 128 + signum


def test_a_rank_whose_peer_has_stalled_answers_a_signal(ranks, tmp_path):
    first, _ = (ranks(n, exchange_or_stall) for n in (0, 1))
    wait_for((tmp_path / "0").exists)
    first.terminate()
    first.join(60)
    assert first.exitcode == 143
