"""A run's folder, which no other run may share."""

import itertools
import json
import logging
import shlex
import shutil
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from tsgan_lab.errors import TsganError
from tsgan_lab.migrations.runs import migrate_config
from tsgan_lab.running.config import Config

_RESULTS = (".hydra", "metrics.json", "report.html", "model")
JOB_NOTES = ".jobs"  # in a sweep's folder


def holds_run(folder: Path) -> bool:
    return (folder / ".hydra").is_dir()


def holds_sweep(folder: Path) -> bool:
    return (folder / JOB_NOTES).is_dir()


def resume_command(folder: Path) -> str:
    return command_line("train", f"resume={folder}")


def command_line(name: str, *arguments: str) -> str:
    """One of our commands, quoted for this system's shell. Windows' knows no single quotes."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return f"python -m tsgan_lab.{name} {join(arguments)}"


def check_free(folder: Path) -> None:
    if holds_run(folder) and not (folder / "metrics.json").exists():
        raise TsganError(
            f"{folder} already holds a run, which has not finished. Name a new folder, or "
            f"continue it: {resume_command(folder)}"
        )
    if any((folder / name).exists() for name in _RESULTS):
        raise TsganError(f"{folder} already holds a run or its results. Name a new folder.")
    if holds_sweep(folder):
        raise TsganError(f"{folder} holds a sweep. Name a new folder.")


def fresh_folder(wanted: Path) -> Path:
    """Create `wanted`, or the first free numbered sibling."""
    for number in itertools.count(1):
        folder = wanted if number == 1 else wanted.with_name(f"{wanted.name}_{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if not folder.exists():  # a file stands where a parent should be
                raise
        else:
            break
    return folder


@contextmanager
def locked(folder: Path, what: str = "run") -> Iterator[None]:
    """Hold the folder's lock. The system releases it when the process dies, however it dies."""
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=1)  # a process that was just killed may need a moment to go
    except Timeout:
        raise TsganError(
            f"The {what} in {folder} is still going in another process. Wait for it, or stop it."
        ) from None
    try:
        yield
    finally:
        lock.release()


def claim(folder: Path, config: Config, overrides: Sequence[str], start: dict[str, Any]) -> None:
    """Write `.hydra` atomically, so that a folder is either free or can be resumed."""
    check_free(folder)
    scratch = folder / f".{uuid.uuid4().hex}.part"
    scratch.mkdir(parents=True)
    try:
        OmegaConf.save(OmegaConf.create(config), scratch / "config.yaml")
        OmegaConf.save(OmegaConf.create(list(overrides)), scratch / "overrides.yaml")
        (scratch / "start.json").write_text(json.dumps(start), encoding="utf-8")
        scratch.rename(folder / ".hydra")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def store_config(folder: Path, config: Config) -> None:
    from tsgan_lab.data.writing import replacing

    if config != stored_config(folder):
        with replacing(folder / ".hydra" / "config.yaml") as scratch:
            OmegaConf.save(OmegaConf.create(config), scratch)


def remove_scratch_files(folder: Path) -> None:
    """Delete the files that a killed process had half written."""
    for place in (folder, folder / ".hydra", folder / "checkpoints", folder / "model"):
        for path in place.glob(f".{'[0-9a-f]' * 32}.part"):
            with suppress(OSError):
                path.unlink()


def stored_config(folder: Path) -> Config:
    """A run's config, migrated to today's format."""
    path = folder / ".hydra" / "config.yaml"
    try:
        config = OmegaConf.to_container(OmegaConf.load(path))
    except Exception as error:  # the file's, YAML's and OmegaConf's errors share no base
        raise TsganError(f"Cannot read the run's config, {path}. Name a run folder.") from error
    if not isinstance(config, dict) or not {"model", "data", "trainer"} <= set(config):
        raise TsganError(f"{path} is not a run's config. Name a run folder.")
    return migrate_config({str(key): value for key, value in config.items()})


def stored_overrides(folder: Path) -> list[str]:
    with suppress(Exception):  # without them, a repeated argument is merely refused
        listed = OmegaConf.to_container(OmegaConf.load(folder / ".hydra" / "overrides.yaml"))
        return [str(override) for override in listed or ()]
    return []


def stored_start(folder: Path) -> dict[str, Any]:
    """The data's fingerprint, and the ranks, threads and plugins that the run began with."""
    return read_json(folder / ".hydra" / "start.json") or {}


def finished_metrics(folder: Path, config: Config) -> dict[str, Any] | None:
    """None if the run has not finished, or has since been given more steps or time."""
    metrics = read_json(folder / "metrics.json")
    if metrics is None or "run" not in metrics:
        return None
    run, trainer = metrics["run"], config["trainer"]
    same_steps = run.get("max_steps", trainer["max_steps"]) == trainer["max_steps"]
    return metrics if same_steps and run.get("max_time") == trainer["max_time"] else None


def validation_realism(metrics: dict[str, Any]) -> float | None:
    """The score by which a sweep compares models of windows or members, which have no CRPS."""
    checks = metrics.get("checks", {})
    return checks.get("members", checks.get("realism", {})).get("validation")


def read_json(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) else None


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the write that matters, and not for every line."""


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    log, handler = logging.getLogger("tsgan_lab"), _LogFile(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()
