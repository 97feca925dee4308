"""Small models and runs, for the tests' own process and for the ranks that they start."""

import json
import time
from copy import deepcopy
from functools import cache

import torch

from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import compose_config, options, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.settings import Settings


@cache
def _composed(*overrides):
    return plain(compose_config(overrides))


def config_of(*overrides):
    return deepcopy(_composed(*overrides))


SERIES_MODELS = [name for name in options("model") if name != "panel"]  # it has tests of its own
TRAINED = [name for name in SERIES_MODELS if config_of(f"model={name}")["model"]["method"]]

SMALL_RUN = [
    "model=forgan",
    "data=file",
    "data.horizon=3",
    "data.context=8",
    "trainer.max_steps=12",
    "trainer.checkpoint_every=4",
    "trainer.log_every=3",
    "evaluation.paths=8",
    "evaluation.origins=12",
    "evaluation.one_step_origins=12",
    "baselines=[seasonal_naive]",
    "~report.sections",
    "+report.sections={}",
]


def small_config(*overrides, steps=4, batch=6):
    """Any model or experiment, with small batches, for a series that the test brings."""
    config = config_of(*overrides)
    config["data"] = config_of("data=file", "data.horizon=3")["data"]
    config["evaluation"] = {"paths": 6, "origins": 12, "stride": None, "one_step_origins": 12}
    config["trainer"] |= {"max_steps": steps, "log_every": 3, "validate_every": steps // 2 or 1}
    method = config["model"]["method"] or {}
    for key, most in {"batch_size": batch, "targets": 4, "critic_steps": 2}.items():
        if key in method:
            method[key] = batch if key == "batch_size" else min(method[key], most)
    return config


def setup_of(config, frame):
    settings = Settings.of(config)
    return assemble(settings, load_dataset(settings.data, settings.seed, frame))


def arrays_of(module):
    return {name: tensor.numpy().copy() for name, tensor in module.state_dict().items()}


def metrics_of(folder):
    return json.loads((folder / "metrics.json").read_text())


def weights_of(folder):
    return (folder / "model" / "weights.safetensors").read_bytes()


def contents_of(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def saved_step(folder):
    return torch.load(folder / "checkpoints" / "last.ckpt", weights_only=True)["global_step"]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
