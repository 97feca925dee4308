"""Saved models, and the keys of a generator's weights."""

from collections.abc import Mapping
from typing import Any, TypeVar

Weight = TypeVar("Weight")

# By the generator's registered name: a module or buffer of formats 1 and 2, and its name now.
# The first entry that matches a key applies.
_RENAMED_IN_FORMAT_3: dict[str, dict[str, str]] = {}


def migrate_weights(
    weights: Mapping[str, Weight], generator: str, version: int, prefixes: tuple[str, ...] = ("",)
) -> dict[str, Weight]:
    """`weights` under today's keys. Those of the generator stand under each of `prefixes`."""
    renamed = _RENAMED_IN_FORMAT_3.get(generator, {}) if version < 3 else {}
    pairs = [(prefix + old, prefix + new) for prefix in prefixes for old, new in renamed.items()]

    def key_now(key: str) -> str:
        for old, new in pairs:
            if f"{key}.".startswith(f"{old}."):
                return new + key.removeprefix(old)
        return key

    return {key_now(key): weight for key, weight in weights.items()}


def migrate_model(
    description: dict[str, Any], tensors: Mapping[str, Weight]
) -> tuple[dict[str, Any], dict[str, Weight]]:
    """The contents of model.json and of weights.safetensors, as today's format has them."""
    version = description["format_version"]
    if version == 1:  # it knew no value rules, collections, text covariates or refit
        description = description | {
            "levels": {},
            "collection": None,
            "learnt_rows": description["grid"]["rows"],
            "earlier": None,
            "tail_columns": description["known_covariates"] + description["past_covariates"],
        }
    generator, prefixes = description["generator"]["name"], ("generator.", "earlier.generator.")
    return description, migrate_weights(tensors, generator, version, prefixes)
