"""One job of a sweep, in whichever process Hydra's launcher calls it."""

import json
import os
import re
import signal
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from tsgan_lab.errors import TsganError
from tsgan_lab.running import folders
from tsgan_lab.running.config import Config
from tsgan_lab.running.interrupts import Interrupted
from tsgan_lab.running.job import Job, check_same_data, digest, job_config
from tsgan_lab.running.ranks.launchers import Place, given_place
from tsgan_lab.running.ranks.placement import as_placed, ranks_to_start
from tsgan_lab.running.ranks.processes import run_apart
from tsgan_lab.running.sweeps.earlier_release import match_earlier_job
from tsgan_lab.running.sweeps.gpus import VISIBLE, Gpus, names_in

State = Literal["finished", "skipped", "failed", "stopped", "running"]

_MAX_NAME_LENGTH = 150  # file systems allow 255 bytes; the end is kept, as it holds the digest


@dataclass(frozen=True)
class Note:
    """How a job ended. It is kept as a file, since a launcher that fails returns nothing."""

    name: str
    label: str  # the settings that tell the job from the sweep's others
    attempt: str  # which call of the sweep
    state: State
    cause: str = ""
    score: float | None = None  # on validation rows; lower is better
    measure: str = "CRPS"

    def __float__(self) -> float:
        """What Optuna minimises."""
        if self.score is None:
            raise ValueError(self.cause)
        return self.score

    def __str__(self) -> str:
        score = "" if self.score is None else f", validation {self.measure} {self.score:.4g}"
        cause = f": {self.cause}" if self.state == "failed" else ""
        return f"{self.name} ({self.label}) {self.state}{score}{cause}".replace(" ()", "", 1)


def read_notes(sweep: Path) -> list[Note]:
    notes = []
    for path in sorted((sweep / folders.JOB_NOTES).glob("*.json")):
        with suppress(TypeError):
            notes.append(Note(**folders.read_json(path) or {}))
    return notes


def swept_overrides(folder: Path) -> list[str] | None:
    """Those of a run's overrides that its sweep varies, or None if the run is no sweep's job."""
    folder = folder.absolute()
    for sweep in filter(folders.holds_sweep, folder.parents):
        for note in read_notes(sweep):
            if sweep / note.name == folder:
                stored = folders.stored_overrides(folder)
                return [each for each in stored if f" {each} " in f" {note.label} "]
    return None


@dataclass(frozen=True)
class Worker:
    """Hydra's task function. A failure is returned, since a raised one would end the sweep."""

    sweep: Path
    attempt: str
    swept: tuple[str, ...]  # the keys that vary
    side_by_side: int
    leader: int  # the id of the sweep's own process
    gpus: Gpus

    @property
    def stop_file(self) -> Path:
        """A file that stops the jobs. Unlike a signal, it reaches remote and waiting ones too."""
        return self.sweep / folders.JOB_NOTES / f"{self.attempt}.stop"

    def __call__(self, composed: DictConfig) -> Note:
        hydra = HydraConfig.get()
        overrides = tuple(hydra.overrides.task)
        label = " ".join(each for each in overrides if each.partition("=")[0] in self.swept)
        name, leads = f"job_{hydra.job.num}", True
        # submitit's local executor repeats a job for each task; the first starts all its ranks.
        if self.stop_file.exists() or os.environ.get("SUBMITIT_LOCAL_GLOBALID", "0") != "0":
            return Note(name, label, self.attempt, "stopped")
        if os.getpid() != self.leader:  # between jobs, Ctrl-C must not break the launcher's pool
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            config, earlier_name = match_earlier_job(job_config(composed), self.sweep, overrides)
            place = given_place()
            config, leads = as_placed(config, place), place is None or place.rank == 0
            name = str(hydra.sweep.subdir) or earlier_name or folder_name(config)
            if leads:
                self._write_note(Note(name, label, self.attempt, "running"))
            state, metrics = self._carry_out(config, self.sweep / name, overrides, place)
            note = Note(name, label, self.attempt, state, *_score(metrics))
        except Interrupted:
            note = Note(name, label, self.attempt, "stopped")
        except Exception as error:
            cause = str(error) if isinstance(error, TsganError | OSError) else repr(error)
            note = Note(name, label, self.attempt, "failed", cause)
        if leads:
            self._write_note(note)
            print(note, file=sys.stderr, flush=True)
        if os.getpid() == self.leader and self.stop_file.exists():
            raise Interrupted(signal.SIGINT)
        return note

    def _carry_out(
        self, config: Config, folder: Path, overrides: tuple[str, ...], place: Place | None
    ) -> tuple[State, dict[str, Any] | None]:
        begun = folders.holds_run(folder)
        job = Job(config, folder, "resumed" if begun else "named", overrides, self.side_by_side)
        if begun and digest(folders.stored_config(folder)) != digest(config):
            raise TsganError(
                f"{folder} holds a run with other settings. Move it away, or name another "
                "hydra.sweep.dir."
            )
        metrics = folders.finished_metrics(folder, config) if begun else None
        if metrics is None:
            self._run(job, place)
            return "finished", folders.finished_metrics(folder, config)
        if config["data"]["path"] is not None:
            from tsgan_lab.running.datasets import load_dataset

            check_same_data(job, load_dataset(config["data"], config["seed"]).fingerprint)
        if metrics["run"]["diverged_at_step"] is not None:
            raise TsganError(f"Training diverged at step {metrics['run']['diverged_at_step']}.")
        return "skipped", metrics

    def _run(self, job: Job, place: Place | None) -> None:
        gpus, trainer, cancelled = self.gpus, job.config["trainer"], self.stop_file.exists
        if gpus.names and VISIBLE in HydraConfig.get().job.env_set:  # the user's choice for it
            gpus = replace(gpus, names=names_in(os.environ[VISIBLE]))
        if not (wanted := gpus.wanted_by(trainer)):
            ranks = 1 if place else ranks_to_start(job.config, resumed=False)
            run_apart(job, ranks, place, cancelled)
            return
        asked = trainer if trainer["devices"] != "auto" else trainer | {"devices": wanted}
        ranks = ranks_to_start({"trainer": asked}, resumed=False, gpus=len(gpus.names))
        with gpus.lent(trainer, self.sweep / folders.JOB_NOTES, cancelled) as own:
            print(f"{job.folder.name} starts on GPU {','.join(own)}", file=sys.stderr, flush=True)
            # A list of devices counts among all that the user can see.
            shown = gpus.names if isinstance(trainer["devices"], list) else own
            run_apart(job, ranks, None, cancelled, {**os.environ, VISIBLE: ",".join(shown)})

    def _write_note(self, note: Note) -> None:
        path = self.sweep / folders.JOB_NOTES / f"{_file_name(note.name)}.json"
        with suppress(OSError):  # a full disk has been reported by the job itself
            path.write_text(json.dumps(asdict(note)), encoding="utf-8")


def folder_name(config: Config) -> str:
    """A job is named by its settings and not its number, so a sweep can grow or be reordered."""
    names = config["model"]["name"], config["data"]["name"], f"seed{config['seed']}"
    return _file_name("_".join([*map(str, names), digest(config)]))


def _file_name(text: str) -> str:
    return re.sub(r"[^\w=+-]", "_", text)[-_MAX_NAME_LENGTH:]


def _score(metrics: dict[str, Any] | None) -> tuple[str, float | None, str]:
    """A note's `cause`, `score` and `measure`. The CRPS of several columns is standardised."""
    realism = folders.validation_realism(metrics or {})
    if realism is not None:
        return "", realism, "realism"
    scores = metrics["validation"].get(metrics["run"]["model"]) if metrics else None
    if metrics is None or scores is None:
        return "there are no validation rows", None, "CRPS"
    score = scores["horizon"]["crps_standardised" if metrics["data"]["columns"][1:] else "crps"]
    return "its paths blew up" if score is None else "", score, "CRPS"
