"""Read a process's place from the variables that torchrun, srun or another launcher has set."""

import os
from dataclasses import dataclass, replace

import psutil

from tsgan_lab.errors import TsganError

SLURM = "slurm"
# Under Slurm, the port follows from the job's and the step's ids, within Lightning's range. The
# stride is a prime that keeps a job's later steps off the ports of the jobs submitted next.
_FIRST_PORT, _PORTS, _STEP_STRIDE = 15000, 10000, 1009


@dataclass(frozen=True)
class Place:
    """A process's rank, among all and on its machine. The default is a process on its own."""

    rank: int = 0
    ranks: int = 1
    local_rank: int = 0
    local_ranks: int = 1  # on this machine
    meeting_point: str = "env://"  # as torch spells it, or SLURM
    neighbours_known: bool = True  # False if the launcher has not said who shares this machine


def given_place() -> Place | None:
    """The place that a launcher gave this process, if it is one of several."""
    if "RANK" in os.environ and "WORLD_SIZE" in os.environ:
        place = _exported()
    # A batch script sees SLURM_NTASKS too, though only srun starts that many processes.
    elif "SLURM_PROCID" in os.environ and _number("SLURM_STEP_NUM_TASKS", 1) > 1:
        place = Place() if _in_slurm_shell() else _slurm_task(_number("SLURM_STEP_NUM_TASKS"))
    else:
        return None
    if place.ranks <= 1:
        return None
    if not 0 <= place.rank < place.ranks or place.local_rank < 0 or place.local_ranks < 1:
        raise TsganError(
            f"The launcher's variables make this rank {place.rank} of {place.ranks}, and "
            f"{place.local_rank} of {place.local_ranks} on this machine. Count RANK and LOCAL_RANK "
            "from 0, or unset RANK and WORLD_SIZE to run alone."
        )
    return place


def _exported() -> Place:
    rank, ranks = _number("RANK"), _number("WORLD_SIZE")
    if "LOCAL_WORLD_SIZE" in os.environ:
        return Place(rank, ranks, _number("LOCAL_RANK"), _number("LOCAL_WORLD_SIZE"))
    tasks = _number("SLURM_STEP_NUM_TASKS", _number("SLURM_NTASKS"))
    if tasks == ranks and "SLURM_LOCALID" in os.environ:  # a script that srun runs for each rank
        task = _slurm_task(tasks)
        return replace(task, rank=rank, local_rank=_number("LOCAL_RANK", task.local_rank))
    # As on Kubeflow. Which ranks share a machine shows once they have met.
    return Place(rank, ranks, _number("LOCAL_RANK"), neighbours_known=False)


def _slurm_task(tasks: int) -> Place:
    nodes = max(1, _number("SLURM_STEP_NUM_NODES", _number("SLURM_NNODES", 1)))
    return Place(
        _number("SLURM_PROCID"), tasks, _number("SLURM_LOCALID"), -(-tasks // nodes), SLURM
    )


def _in_slurm_shell() -> bool:
    """True in a shell from `srun -n4 --pty bash`, which counts four tasks but is one process."""
    from pytorch_lightning.plugins.environments import SLURMEnvironment

    named = SLURMEnvironment.job_name() in ("bash", "interactive")
    if not (named or "SLURM_PTY_PORT" in os.environ) or _number("SLURM_PROCID") != 0:
        return False
    # An srun that is typed into that shell hands both marks on to its tasks, which are ranks.
    # Such a task is this very process, or a script without a terminal.
    task = _number("SLURM_TASK_PID")
    scripts = [each.pid for each in psutil.Process().parents() if not _has_terminal(each)]
    return task not in [os.getpid(), *scripts]


def _has_terminal(process: psutil.Process) -> bool:
    try:
        return process.terminal() is not None
    except psutil.Error:
        return True


def meeting_point(place: Place) -> str:
    """Where the ranks find each other, as torch spells it."""
    env = os.environ
    if place.meeting_point == SLURM:
        from pytorch_lightning.plugins.environments import SLURMEnvironment

        nodes = env.get("SLURM_STEP_NODELIST", env.get("SLURM_NODELIST", "127.0.0.1"))
        env.setdefault("MASTER_ADDR", SLURMEnvironment.resolve_root_node_address(nodes))
        # Jobs that share a machine need ports of their own, and so do the steps of one job.
        offset = _number("SLURM_JOB_ID") + _STEP_STRIDE * _number("SLURM_STEP_ID")
        env.setdefault("MASTER_PORT", str(_FIRST_PORT + offset % _PORTS))
    elif place.meeting_point != "env://":
        return place.meeting_point
    if not env.get("MASTER_ADDR") or not 0 < _number("MASTER_PORT") < 2**16:
        raise TsganError(
            f"RANK and WORLD_SIZE make this one of {place.ranks} ranks, and nothing says where "
            "they meet. Set MASTER_ADDR to rank 0's machine and MASTER_PORT to a free port there, "
            "or unset the two to run alone."
        )
    return "env://"


def _number(name: str, default: int = 0) -> int:
    try:
        return int(os.environ.get(name) or default)
    except ValueError:
        raise TsganError(
            f"The variable {name} is {os.environ[name]!r}. Set it to a whole number, or unset it."
        ) from None
