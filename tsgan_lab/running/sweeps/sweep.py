"""A sweep. Hydra's sweepers choose the jobs, and its launchers place them."""

import os
import signal
import sys
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig

from tsgan_lab.errors import TsganError
from tsgan_lab.running import folders
from tsgan_lab.running.config import quote_paths
from tsgan_lab.running.interrupts import Interrupted, Listener, listening
from tsgan_lab.running.job import folder_at
from tsgan_lab.running.ranks.placement import check_accelerator
from tsgan_lab.running.sweeps.arguments import (
    axes_of,
    check_jobs,
    compose_master,
    config_loader,
    first_job,
    is_hydras,
    jobs_in_a_batch,
    quote_sweep,
)
from tsgan_lab.running.sweeps.gpus import Gpus, Trainer, may_use_gpus, visible_gpus
from tsgan_lab.running.sweeps.jobs import Worker, read_notes


def sweep(typed: Sequence[str], named: bool) -> None:
    """Run the sweep that the arguments describe. `named` is true if they name its folder."""
    with config_loader() as loader:
        arguments = quote_sweep(typed)
        master = compose_master(first_job(typed))
        axes = axes_of(master, arguments, loader)
        searching = "optuna" in master.hydra.sweeper._target_
        trainers = check_jobs(master, axes, searching)
        gpus = _gpus_to_hand_out(master.hydra.launcher, trainers)
        jobs = jobs_in_a_batch(master, axes, searching)
        at_once = _side_by_side(master.hydra.launcher, jobs, gpus.jobs_at_once(trainers))
        folder = _open(folder_at(master, "hydra.sweep.dir"), named)
        master.hydra.sweep.dir = str(folder).replace("${", "\\${")
        swept = tuple(key for key, axis in axes.items() if axis.is_sweep_override())
        worker = Worker(folder.absolute(), uuid.uuid4().hex, swept, at_once, os.getpid(), gpus)
        again = [*typed] if named else [*typed, f"hydra.sweep.dir={folder}"]
        command = folders.command_line("train", "-m", *again)
        settings = [each for each in arguments if not is_hydras(each)]
        with folders.locked(folder, "sweep"), _stoppable(worker, command):
            print(f"Sweep folder: {folder}", file=sys.stderr)
            if searching:
                from tsgan_lab.running.sweeps.study import continued_study

                with continued_study(master.hydra.sweeper, folder, settings):
                    _run(master, settings, worker, loader)
            else:
                _run(master, settings, worker, loader)
    retry = "To make up for them, raise hydra.sweeper.n_trials in" if searching else None
    _summarise(worker, folder, f"{retry or 'To try only those again'}: {command}")


def _gpus_to_hand_out(launcher: DictConfig, trainers: Sequence[Trainer]) -> Gpus:
    """They are read before any job: submitit's local executor overwrites CUDA_VISIBLE_DEVICES."""
    if "submitit" in launcher._target_ and sys.platform == "win32":
        raise TsganError("submitit does not run on Windows. Use hydra/launcher=joblib.")
    local = launcher._target_.endswith(("BasicLauncher", "JoblibLauncher", "LocalLauncher"))
    if not local or not any(map(may_use_gpus, trainers)):
        return Gpus()
    if all(trainer["accelerator"] == "gpu" for trainer in trainers):
        check_accelerator("gpu", 1)
    return Gpus(visible_gpus(), launcher.get("gpus_per_node"))


def _side_by_side(launcher: DictConfig, jobs: int, slots: int | None) -> int:
    """How many jobs run at once on this machine. It also sets joblib's launcher to that.

    `slots` is how many jobs the GPUs have room for, or None if some job needs none.
    """
    jobs = min(jobs, slots or jobs)
    if launcher._target_.endswith("JoblibLauncher"):
        from joblib import effective_n_jobs

        if launcher.n_jobs == 0:
            raise TsganError("hydra.launcher.n_jobs=0 is not allowed: give 1 or more, or -1.")
        by_gpus = slots is not None and launcher.n_jobs == -1
        launcher.n_jobs = jobs if by_gpus else min(jobs, effective_n_jobs(launcher.n_jobs))
        launcher.batch_size = "1"  # skipped jobs return so fast that joblib would bundle the rest
        return launcher.n_jobs
    return jobs if launcher._target_.endswith("LocalLauncher") else 1


def _open(wanted: Path, named: bool) -> Path:
    if folders.holds_run(wanted):
        raise TsganError(f"{wanted} holds a single run. Name another folder for the sweep.")
    folder = wanted if named else folders.fresh_folder(wanted)
    (folder / folders.JOB_NOTES).mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def _stoppable(worker: Worker, command: str) -> Iterator[None]:
    """On a signal, the running jobs save and stop, and no others start."""
    with listening(Listener(deferring=True, notify=worker.stop_file.touch)) as listener:
        try:
            yield
        except (Interrupted, Exception) as error:
            if isinstance(error, TsganError):
                raise
            if isinstance(error, Exception) and not listener.signum:
                cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
                raise TsganError(
                    f"Hydra could not carry the sweep through: {cause}\nFinished jobs are kept, "
                    f"and submitted ones go on. Once they have ended, continue with: {command}"
                ) from None
            worker.stop_file.touch()  # for jobs that outlive the launcher
            advice = f"Stopped. Finished jobs and checkpoints are kept. Continue with:\n  {command}"
            raise Interrupted(listener.signum or getattr(error, "signum", 0), advice) from None


def _run(master: DictConfig, settings: list[str], worker: Worker, loader: ConfigLoader) -> None:
    from hydra._internal.callbacks import Callbacks

    if master.hydra.sweeper.get("n_trials") == 0:  # a study that is complete
        return
    # Each job composes its config anew, from these.
    master.hydra.overrides.hydra.extend(quote_paths([f"hydra.sweep.dir={worker.sweep}"]))
    context = HydraContext(loader, Callbacks(master))
    sweeper = Plugins.instance().instantiate_sweeper(
        config=master, hydra_context=context, task_function=worker
    )
    chooser: Any = getattr(sweeper, "sweeper", sweeper)  # Optuna's plugin is a shell around one
    chooser.launcher = _Stopping(chooser.launcher, worker)
    sweeper.sweep(arguments=settings)


@dataclass
class _Stopping:
    """Wraps a launcher so that a signal ends the sweep.

    Otherwise the sweeper would go on, and Optuna would count the stopped jobs as failed.
    """

    launcher: Launcher
    worker: Worker

    def launch(self, jobs: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        returns = self.launcher.launch(jobs, initial_job_idx)
        if self.worker.stop_file.exists():
            raise Interrupted(signal.SIGINT)
        return returns


def _summarise(worker: Worker, folder: Path, remedy: str) -> None:
    notes = [note for note in read_notes(folder) if note.attempt == worker.attempt]
    counts = Counter(note.state for note in notes)
    lost = [note for note in notes if note.state not in ("finished", "skipped")]
    print(
        f"\nJobs in {folder}: {counts['finished']} finished, {counts['skipped']} skipped as "
        f"finished before, {len(lost)} failed."
    )
    if any(folder.glob("*/metrics.json")):
        print(f"Next: {folders.command_line('compare', str(folder))}")
    if lost:
        listed = "".join(f"\n  {note}" for note in lost)
        raise TsganError(f"{len(lost)} of {len(notes)} jobs failed:{listed}\n{remedy}")
