"""A run that is yet to be done: its config, and the folder that it is to have."""

import copy
import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Literal

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tsgan_lab.errors import TsganError
from tsgan_lab.running.config import Config, flatten, plain
from tsgan_lab.running.folders import stored_start

# They change how a run is carried out, and not what it learns.
INCIDENTAL = ("resume", "trainer.checkpoint_every", "trainer.threads", "trainer.jobs_per_gpu")
DEVICE_KEYS = ("trainer.accelerator", "trainer.devices", "trainer.num_nodes")
# What a resumed run may change.
ADJUSTABLE = (*INCIDENTAL, *DEVICE_KEYS, "trainer.max_steps", "data.path")
# Keys that a stored config may lack, each with the value that its absence stands for.
LATER_KEYS: Config = {
    "data.collection": False,
    "data.attributes": [],
    **{f"data.rules.{rule}": "auto" for rule in ("nonnegative", "tick", "zeros", "order")},
    "model.rules": "never",
    "trainer.jobs_per_gpu": 1,
    "trainer.patience": None,
    "trainer.refit": "never",
}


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
    return config


def folder_at(composed: DictConfig, key: str) -> Path:
    try:
        folder = OmegaConf.select(composed, key, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise TsganError(f"{key}: {str(error).splitlines()[0]}") from None
    if not folder:
        raise TsganError(f"{key} is empty. Name a folder, or leave it out.")
    return Path(str(folder)).expanduser()


def absolute(path: object) -> str:
    """So that a run finds its data from any folder."""
    return str(Path(str(path)).expanduser().absolute())


def completed(stored: Config) -> Config:
    """With the keys that came after it was stored."""
    config = copy.deepcopy(stored)
    for key, value in LATER_KEYS.items():
        *parents, name = key.split(".")
        node = reduce(lambda node, part: node.setdefault(part, {}), parents, config)
        if isinstance(node, dict):
            node.setdefault(name, copy.copy(value))
    return config


def digest(config: Config, without: Collection[str] = INCIDENTAL) -> str:
    """The same whether a later key is absent, or has the value that its absence stands for."""
    kept = {
        key: value
        for key, value in flatten(config).items()
        if key not in without and (key not in LATER_KEYS or value != LATER_KEYS[key])
    }
    return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:8]


def check_same_data(job: Job, fingerprint: str) -> None:
    if stored_start(job.folder).get("fingerprint", fingerprint) != fingerprint:
        data = job.config["data"]
        raise TsganError(
            f"The data ({data['path'] or data['name']}) has changed since the run in {job.folder} "
            "began. The run is left as it was. Put the earlier data back, resume with "
            "data.path= naming a copy of it, or train in a new folder."
        )
