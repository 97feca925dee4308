"""Whole runs on two ranks, started in each of the ways there are, and stopped in each."""

import os
import signal
import socket
import subprocess
import sys
import threading
from multiprocessing import active_children
from pathlib import Path

import pytest

from tests.running.small_runs import SMALL_RUN, metrics_of, saved_step, wait_for, weights_of
from tsgan_lab.running import folders
from tsgan_lab.running.launch import launch
from tsgan_lab.running.ranks.processes import process_context

pytestmark = pytest.mark.slow

RUN = Path("run")


@pytest.fixture(scope="module")
def arguments(hourly, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "load.csv"
    hourly(300).to_csv(path, index_label="time")
    return [*SMALL_RUN, f"data.path={path}", "trainer.max_steps=40"]


@pytest.fixture(scope="module")
def unbroken(arguments, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    launch([*arguments, "trainer=ddp_cpu", f"hydra.run.dir={folder}"])
    return folder


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def test_only_one_rank_writes(unbroken):
    assert metrics_of(unbroken)["run"]["ranks"] == 2
    assert (unbroken / "train.log").read_text().count("Backtesting") == 1
    writers = {path.name.split(".")[-2] for path in unbroken.glob("tensorboard/**/events.*")}
    assert len(writers) == 1  # the name holds the process's id
    assert (unbroken / "tensorboard" / "seasonal_naive").is_dir()  # scored by rank 0 alone


@pytest.mark.parametrize(
    ("signum", "outcome"),
    [(signal.SIGKILL, r"Rank 1 was killed by SIGKILL.*resume=run"), (signal.SIGTERM, "143")],
)
def test_a_signal_to_one_rank_ends_both_and_the_run_resumes_exactly(
    command, arguments, unbroken, signum, outcome
):
    others = set(active_children())

    def strike():
        wait_for((RUN / "checkpoints" / "last.ckpt").exists)
        ranks = set(active_children()) - others
        os.kill(max(ranks, key=lambda rank: int(rank.name.split("-")[-1])).pid, signum)

    threading.Thread(target=strike).start()
    with pytest.raises(SystemExit, match=outcome):
        command("train", *arguments, "trainer=ddp_cpu", "hydra.run.dir=run")
    assert set(active_children()) <= others
    step = saved_step(RUN)

    command("train", "resume=run")
    assert metrics_of(RUN)["run"]["resumed_from_step"] == step < 40
    assert weights_of(RUN) == weights_of(unbroken)


def test_sigusr1_to_every_process_saves_and_the_requeued_command_resumes_exactly(
    command, arguments, unbroken, tmp_path
):
    same = [*arguments, "trainer=ddp_cpu", f"hydra.run.dir={tmp_path / 'job'}"]
    program = [sys.executable, "-m", "tsgan_lab.train", *same]
    with subprocess.Popen(program, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        wait_for((tmp_path / "job" / "checkpoints" / "last.ckpt").exists)
        os.killpg(process.pid, signal.SIGUSR1)  # as Slurm signals a step
        message = process.communicate(timeout=120)[1]
    assert process.returncode == 128 + signal.SIGUSR1
    assert message.count("scontrol requeue") == 1 and "Warning" not in message
    assert f"Step {saved_step(tmp_path / 'job')} is saved" in message

    command("train", *same, f"resume={tmp_path / 'job'}")
    assert weights_of(tmp_path / "job") == weights_of(unbroken)


def test_killing_the_command_ends_its_ranks(arguments, tmp_path):
    endless = [*arguments, "trainer=ddp_cpu", "trainer.max_steps=100000"]
    program = [sys.executable, "-m", "tsgan_lab.train", *endless, f"hydra.run.dir={tmp_path}"]
    with subprocess.Popen(program) as process:
        try:
            wait_for((tmp_path / "checkpoints" / "last.ckpt").exists)
        finally:
            process.kill()
    with folders.locked(tmp_path):  # rank 0 has let go
        assert saved_step(tmp_path) % 4 == 0


def test_a_refusal_on_two_ranks_reads_as_on_one(command, arguments, tmp_path):
    with pytest.raises(SystemExit, match=r"^Error: The series is too short"):
        command("train", *arguments, "trainer=ddp_cpu", "data.horizon=400")
    assert not list(tmp_path.iterdir())


def test_two_torchrun_agents_act_as_two_machines(arguments, unbroken, tmp_path):
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc-per-node=1"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    train = ["-m", "tsgan_lab.train", *arguments, f"hydra.run.dir={tmp_path}"]
    loopback = os.environ | {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
    agents = [
        subprocess.Popen([*torchrun, f"--node-rank={node}", *train], env=loopback)
        for node in (0, 1)
    ]
    try:
        assert [agent.wait(300) for agent in agents] == [0, 0]
    finally:
        for agent in agents:
            agent.terminate()
    assert folders.stored_config(tmp_path)["trainer"]["num_nodes"] == 2
    assert weights_of(tmp_path) == weights_of(unbroken)


def as_slurm_task(rank, port, arguments):
    slurm = {"PROCID": rank, "LOCALID": rank, "STEP_NUM_TASKS": 2, "NODELIST": "127.0.0.1"}
    os.environ.update({f"SLURM_{name}": str(value) for name, value in slurm.items()})
    os.environ.update(MASTER_PORT=str(port), GLOO_SOCKET_IFNAME=socket.if_indextoname(1))
    launch(arguments)


def test_the_tasks_of_srun_are_the_ranks(arguments, unbroken, tmp_path):
    shared = free_port(), [*arguments, f"hydra.run.dir={tmp_path}"]
    tasks = [process_context().Process(target=as_slurm_task, args=(n, *shared)) for n in (0, 1)]
    for task in tasks:
        task.start()
    for task in tasks:
        task.join(120)
        task.kill()
    assert [task.exitcode for task in tasks] == [0, 0]
    assert weights_of(tmp_path) == weights_of(unbroken)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("--frobnicate", "Unrecognized arguments: --frobnicate"),
        ("--cfg everything", "invalid choice"),
        ("seed=0,1", "Add -m"),
        ("hydra/launcher=joblib", "applies only to a sweep"),
        ("hydra.run.dir=${nothing}", "hydra.run.dir: .*nothing"),
        ("trainer.devices=0", "trainer.devices.* is not allowed"),
    ],
)
def test_bad_arguments_get_one_line_and_no_folder(command, tmp_path, typed, message):
    with pytest.raises(SystemExit, match=message):
        command("train", *typed.split())
    assert not list(tmp_path.iterdir())


def test_a_folder_of_the_users_own_configs_is_searched(command, tmp_path, capsys):
    (tmp_path / "mine" / "trainer").mkdir(parents=True)
    (tmp_path / "mine" / "trainer" / "four.yaml").write_text("devices: 4")
    command(
        "train", "--config-dir", "mine", "trainer=four", "--cfg", "job", "-p", "trainer.devices"
    )
    assert capsys.readouterr().out == "4\n"
