"""Every override that a message suggests is accepted."""

import ast
import re
from copy import deepcopy
from functools import cache
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

import tsgan_lab
from tests.running.small_runs import TRAINED, config_of
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.registry import check_settings
from tsgan_lab.running.advice import divergence_advice
from tsgan_lab.running.config import GROUPS, compose_config, options
from tsgan_lab.running.datasets import data_settings
from tsgan_lab.running.settings import Settings
from tsgan_lab.training.optimiser import Optimiser

PACKAGE = Path(tsgan_lab.__file__).parent
UNKNOWN = "…"  # a value that the message fills in, or leaves to the user
PLUGINS_KEYS = ("hydra.launcher.", "hydra.sweeper.")
FILES = ("model.json", "model.save")
NAMED = re.compile(
    r"(?<![\w./+-])(\+*)((?:data|model|trainer|loss|evaluation|hydra)(?:\.[a-z_]+)*)"
    r"(?:=(\[(?:'[^']*'|[^\]])*\]|[\w…]+(?:\.\w+)*)|(?![\w/(]))"
)


def sentences_of(path):
    """Its texts for users: those with a space, docstrings aside."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    nodes = list(ast.walk(tree))
    inner = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    inner |= {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in nodes:
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        if isinstance(node, ast.JoinedStr | ast.Constant) and id(node) not in inner:
            text = "".join(p.value if type(p.value) is str else UNKNOWN for p in parts)
            yield from [text] * (" " in text)


@cache
def composed(model):
    return config_of(f"model={model}")


def accepted(model, plus, key, value):
    if key in GROUPS:
        return value in options(key) or UNKNOWN in value
    *groups, name = key.split(".")
    if key.startswith("hydra"):
        return OmegaConf.select(compose_config([]), ".".join(groups)).keys() >= {name}
    place = config = deepcopy(composed(model))
    for group in groups:
        place = place.get(group) or {}
    if name not in place:
        return bool(plus)
    if value and UNKNOWN not in value:
        place[name] = OverridesParser.create().parse_override(f"key={value}").value()
        try:
            data_settings(Settings.of(config).data)
        except tsgan_lab.TsganError:
            return False
    return plus != "+"


def test_the_keys_and_values_in_messages_exist():
    homes = {
        name: GENERATORS.get(composed(name)["model"]["generator"]["name"]).__module__.split(".")[2]
        for name in options("model")
    }
    checked, refused = 0, []
    for path in PACKAGE.rglob("*.py"):
        # A method's messages are for its own models, and the others' for all.
        own = [name for name, home in homes.items() if home == path.parent.name]
        for plus, key, value in NAMED.findall("\n".join(sentences_of(path))):
            if key.startswith(PLUGINS_KEYS) or key in FILES or not (value or "." in key):
                continue
            checked += 1
            # Each YAML spells out other settings of its method, and a message cannot know which.
            enough, models = (all, TRAINED) if key.startswith("model.method.") else (any, homes)
            if not enough(accepted(model, plus, key, value) for model in own or models):
                refused.append(f"{path.relative_to(PACKAGE)}: {plus}{key}={value}")
    assert not refused and checked > 50


@pytest.mark.parametrize("name", TRAINED)
def test_the_advice_after_a_divergence_is_accepted_and_shortens_the_steps(name):
    before = composed(name)["model"]["method"]
    overrides = [word for word in divergence_advice(before).split() if "=" in word]
    after = config_of(f"model={name}", *overrides)["model"]["method"]
    optimiser = Optimiser(**check_settings(Optimiser, after["optimiser"], ""))
    assert optimiser.lr < before["optimiser"]["lr"] / 2 and optimiser.clip_norm is not None
