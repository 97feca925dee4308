"""A run that is yet to be done: its config, and the folder that it is to have."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from omegaconf import DictConfig, OmegaConf

from tsgan_lab.errors import TsganError
from tsgan_lab.migrations.runs import is_implied
from tsgan_lab.running.config import (
    CONFIG_DIR,
    Config,
    compose_config,
    flatten,
    plain,
    resolving,
    search_path,
)
from tsgan_lab.running.folders import stored_start

# Keys that change how a run is carried out, and not what it learns.
INCIDENTAL = (
    "resume",
    "logger",
    "trainer.profiler",
    "trainer.checkpoint_every",
    "trainer.threads",
    "trainer.jobs_per_gpu",
)
DEVICE_KEYS = ("trainer.accelerator", "trainer.devices", "trainer.num_nodes")
# What a resumed run may change.
ADJUSTABLE = (*INCIDENTAL, *DEVICE_KEYS, "trainer.max_steps", "trainer.max_time", "data.path")


@dataclass(frozen=True)
class Job:
    config: Config
    folder: Path
    # A "fresh" folder that is taken gets a number; a "named" one is refused.
    kind: Literal["fresh", "named", "resumed"]
    overrides: tuple[str, ...] = ()
    side_by_side: int = 1  # jobs that share the machine's cores


def job_config(composed: DictConfig) -> Config:
    config = plain(composed)
    if config["data"]["path"] is not None:
        config["data"]["path"] = absolute(config["data"]["path"])
    return with_baselines(config, composed)


def with_baselines(config: Config, composed: DictConfig) -> Config:
    """Write out the baselines that are not built in: a later command may not see their files."""
    names = config["baselines"] if isinstance(config["baselines"], list) else []
    for name in names:
        if not (CONFIG_DIR / "model" / f"{name}.yaml").is_file():
            own = plain(compose_config([f"model={name}", *search_path(composed)]))
            parts = {key: own[key] for key in ("model", "loss", "trainer")}
            config.setdefault("baseline_configs", {})[str(name)] = parts
    return config


def folder_at(composed: DictConfig, key: str) -> Path:
    with resolving(composed):
        folder = OmegaConf.select(composed, key, throw_on_missing=True)
    if not folder:
        raise TsganError(f"{key} is empty. Name a folder, or leave it out.")
    return Path(str(folder)).expanduser()


def absolute(path: object) -> str:
    """An absolute path, so that a resumed run finds its data from any working folder."""
    return str(Path(str(path)).expanduser().absolute())


def among(key: str, keys: Collection[str]) -> bool:
    """Whether `key` is one of `keys`, or lies under one."""
    return any(f"{key}.".startswith(f"{each}.") for each in keys)


def digest(config: Config, without: Collection[str] = INCIDENTAL) -> str:
    """A short hash of the settings. It names a sweep's job, and ties a checkpoint to its run.

    Migrating a stored config does not change its digest.
    """
    counted = {
        key: value
        for key, value in flatten(config).items()
        if not among(key, without) and not is_implied(key, value)
    }
    return hashlib.sha256(json.dumps(counted, sort_keys=True).encode()).hexdigest()[:8]


def check_same_data(job: Job, fingerprint: str) -> None:
    if stored_start(job.folder).get("fingerprint", fingerprint) != fingerprint:
        data = job.config["data"]
        raise TsganError(
            f"The data ({data['path'] or data['name']}) has changed since the run in {job.folder} "
            "began. The run is left as it was. Put the earlier data back, resume with "
            "data.path= naming a copy of it, or train in a new folder."
        )
