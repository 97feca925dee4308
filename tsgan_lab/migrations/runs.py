"""Stored runs: their configs and checkpoints.

A new key of `configs/train.yaml` needs one line in `_ADDED_KEYS`. Stored runs then get it as they
are loaded, and their digests stay the same.
"""

import copy
import inspect
import re
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.migrations.models import migrate_weights

Config = dict[str, Any]

# By format: the config keys that it added, each with the value that its absence stands for. That
# value gives the earlier behaviour, and need not be the default of a new run.
_ADDED_KEYS: dict[int, Config] = {
    2: {
        "callbacks": {},
        "data.attributes": [],
        "data.collection": False,
        "data.rules.nonnegative": "auto",
        "data.rules.order": "auto",
        "data.rules.tick": "auto",
        "data.rules.zeros": "auto",
        "logger": {
            "tensorboard": {
                "_target_": "pytorch_lightning.loggers.TensorBoardLogger",
                "name": "tensorboard",
                "version": "",
                "default_hp_metric": False,
            }
        },
        "loss.mmd_features": 0,
        "loss.proper": "crps",
        "loss.r1_r2_weight": 0.0,
        "model.rules": "never",
        "trainer.fast_dev_run": False,
        "trainer.jobs_per_gpu": 1,
        "trainer.max_time": None,
        "trainer.patience": None,
        "trainer.precision": "32-true",
        "trainer.profiler": None,
        "trainer.refit": "never",
    },
    3: {
        "data.categorical": [],
        "data.reader_version": 1,
        "data.rules.ceiling": False,
        "data.rules.firm": False,
        "data.rules.rising": False,
        "evaluation.at": None,
        "evaluation.target": None,
        "model.covariate_gaps": "fill",
        "trainer.least_gain": 0.0,
    },
}
# Keys under `model.generator` that the built-in models' files gained in format 3.
_ADDED_GENERATOR_KEYS = {"conditions", "regression"}
# The fields of `Record` in formats 1 and 2, and their names in format 3.
_RENAMED_IN_RECORD = {
    "kept": "best",
    "kept_step": "best_step",
    "kept_score": "best_score",
    "reviewed_at": "validated_at",
    "waited": "validations_since_best",
}


def migrate_config(stored: Config) -> Config:
    """A copy of a stored config, with every key that was added after it was stored."""
    config = copy.deepcopy(stored)
    for added in _ADDED_KEYS.values():
        for key, value in added.items():
            _add_if_absent(config, key, value)
            for baseline in (config.get("baseline_configs") or {}).values():
                if key.partition(".")[0] in baseline:  # it holds only some groups
                    _add_if_absent(baseline, key, value)
    return config


def for_earlier_plugin(spec: Config, generator: Callable[..., Any]) -> Config:
    """A plugin's YAML may build on a built-in model's, and inherit keys that it does not know."""
    unknown = _ADDED_GENERATOR_KEYS - inspect.signature(generator).parameters.keys()
    return {key: value for key, value in spec.items() if key not in unknown}


def is_implied(key: str, value: object) -> bool:
    """True if a config means the same without this key, so that a digest must leave it out."""
    for version, added in _ADDED_KEYS.items():
        # `baseline_configs` came with format 2, whose digests count all of its keys.
        name = re.sub(r"^baseline_configs\.[^.]+\.", "", key) if version > 2 else key
        if name in added:
            return value == added[name]
    return False


def format_at_start(start: Mapping[str, Any]) -> int:
    """Judged from a run's start.json, which unlike its config is never rewritten."""
    if not start:
        return FORMAT_VERSION
    return start.get("format_version", 2 if "plugins" in start else 1)


def with_earlier_defaults(config: Config, version: int, typed: Collection[str]) -> Config:
    """A new job's config for a sweep of that format: what came later is off, unless `typed`."""
    config = copy.deepcopy(config)
    earlier = dict(_ADDED_KEYS[3]) if version < 3 else {}
    if version < 2:
        earlier |= {key: _ADDED_KEYS[2][key] for key in ("trainer.refit", "model.rules")}
    for key, value in earlier.items():
        if not any(key.startswith(each) or each.startswith(key) for each in typed if "." in each):
            *parents, name = key.split(".")
            reduce(dict.__getitem__, parents, config)[name] = value
    return config


def format_1_reading(data: Config) -> Config | None:
    """Other `data.*` keys to try on a run's file, if there are any.

    Format 1 numbered the rows of some tables that the reader dates or refuses.
    """
    detected = data["path"] is not None and data["time_column"] is None
    return data | {"time_column": False} if detected else None


def migrate_checkpoint(checkpoint: dict[str, Any], generator: str) -> dict[str, Any]:
    """A run's checkpoint under today's keys. `generator` is the generator's registered name."""
    version = checkpoint["format_version"]
    if version == 1:  # it knew no Trainer of the user's, mixed precision or callbacks
        checkpoint = {"stretched": {}, "scalers": {}, "epoch": 0, "callbacks": {}} | checkpoint
    return checkpoint | {
        "state_dict": migrate_method_weights(checkpoint["state_dict"], generator, version),
        "record": migrate_record(checkpoint["record"], generator, version),
    }


def extra_state_version(progress: Mapping[str, Any]) -> int:
    """The format of a checkpoint from a user's own Trainer. Format 2 did not state it."""
    return progress.get("format_version", 2)


def migrate_method_weights(
    weights: dict[str, Any], generator: str, version: int, prefix: str = ""
) -> dict[str, Any]:
    """A `Method`'s state dict, whose keys stand under `prefix`, with today's keys."""
    if version >= 3:
        return weights
    old, ema = f"{prefix}averaged.", f"{prefix}ema."
    renamed = {
        ema + key.removeprefix(old) if key.startswith(old) else key: weight
        for key, weight in weights.items()
    }
    return migrate_weights(renamed, generator, version, (f"{prefix}generator.", ema))


def migrate_record(record: dict[str, Any], generator: str, version: int) -> dict[str, Any]:
    """The fields of a `Record`, with today's names and today's keys for the best weights."""
    if version >= 3:
        return record
    record = {_RENAMED_IN_RECORD.get(name, name): value for name, value in record.items()}
    return record | {"best": migrate_weights(record.get("best", {}), generator, version)}


def _add_if_absent(config: Config, key: str, value: object) -> None:
    *parents, name = key.split(".")
    node = reduce(lambda node, part: node.setdefault(part, {}), parents, config)
    if isinstance(node, dict):  # null switches a whole group off
        node.setdefault(name, copy.deepcopy(value))
