"""A run that is yet to be done: its config, and the folder that it is to have."""

import copy
import hashlib
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Literal

from omegaconf import DictConfig, OmegaConf

from tsgan_lab.errors import TsganError
from tsgan_lab.running.config import (
    CONFIG_DIR,
    Config,
    compose_config,
    flatten,
    plain,
    resolving,
    search_path,
)
from tsgan_lab.running.folders import holds_run, stored_config, stored_overrides, stored_start

# They change how a run is carried out, and not what it learns.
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
# Keys that a stored config may lack, each with the value that its absence stands for.
LATER_KEYS: Config = {
    "data.collection": False,
    "data.attributes": [],
    **{f"data.rules.{rule}": "auto" for rule in ("nonnegative", "tick", "zeros", "order")},
    "loss.mmd_features": 0,
    "loss.proper": "crps",
    "loss.r1_r2_weight": 0.0,
    "model.rules": "never",
    "trainer.fast_dev_run": False,
    "trainer.jobs_per_gpu": 1,
    "trainer.max_time": None,
    "trainer.precision": "32-true",
    "trainer.profiler": None,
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


def among(key: str, keys: Collection[str]) -> bool:
    """Whether `key` is one of `keys`, or lies under one."""
    return any(f"{key}.".startswith(f"{each}.") for each in keys)


def digest(config: Config, without: Collection[str] = INCIDENTAL) -> str:
    """The same whether a later key is absent, or has the value that its absence stands for."""
    kept = {
        key: value
        for key, value in flatten(config).items()
        if not among(key, without) and (key not in LATER_KEYS or value != LATER_KEYS[key])
    }
    return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:8]


def as_begun(config: Config, sweep: Path, overrides: Sequence[str]) -> tuple[Config, str | None]:
    """A job's config, and its folder's name if it has one, in a sweep that an older release began.

    The same arguments now compose another config, so such a job is known by its arguments. One that
    has yet to start goes without refit and value rules, as the others did.
    """

    def typed(arguments: Sequence[str]) -> dict[str, str]:
        pairs = (each.lstrip("+").partition("=")[::2] for each in arguments)
        return {key: value for key, value in pairs if not among(key, INCIDENTAL)}

    begun_earlier = False
    for folder in filter(holds_run, sorted(sweep.iterdir())):
        file = folder / ".hydra" / "config.yaml"
        if not file.is_file() or b"refit:" in file.read_bytes():  # parsing each would be slow
            continue
        begun_earlier, stored = True, stored_config(folder)
        same_file = stored["data"]["path"] == config["data"]["path"]
        if same_file and typed(stored_overrides(folder)) == typed(overrides):
            for key in ("checkpoint_every", "threads"):
                stored["trainer"][key] = config["trainer"][key]
            # A stored file never chooses what is imported.
            return stored | {key: config[key] for key in ("callbacks", "logger")}, folder.name
    config = copy.deepcopy(config)
    for key in {"trainer.refit", "model.rules"} - typed(overrides).keys() if begun_earlier else ():
        group, name = key.split(".")
        config[group][name] = LATER_KEYS[key]
    return config, None


def check_same_data(job: Job, fingerprint: str) -> None:
    if stored_start(job.folder).get("fingerprint", fingerprint) != fingerprint:
        data = job.config["data"]
        raise TsganError(
            f"The data ({data['path'] or data['name']}) has changed since the run in {job.folder} "
            "began. The run is left as it was. Put the earlier data back, resume with "
            "data.path= naming a copy of it, or train in a new folder."
        )
