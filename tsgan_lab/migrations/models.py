"""Saved models, and the keys of a generator's weights."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

Weight = TypeVar("Weight")


def _ridge_keys(ridge: str, copula: str) -> dict[str, str]:
    return {
        "reader.usual.profile": f"{ridge}.features.profile.regression",
        "reader.usual.special": f"{ridge}.features.profile.special_days",
        "reader.usual.positive": f"{ridge}.features.profile.multiplicative",
        "reader.usual": f"{ridge}.features.profile",
        "reader.window_size": f"{ridge}.features.scaler.typical_deviation",
        "reader.typical": f"{ridge}.features.scaler.typical_scale",
        "widths": f"{ridge}.volatility",
        "weight": f"{ridge}.weight",
        "limits": f"{ridge}.limits",
        "errors.size": f"{ridge}.error_size",
        "errors.knots": f"{ridge}.error_quantiles",
        "errors.memory": f"{copula}.cholesky",
        "errors.loadings": f"{copula}.loadings",
    }


_BACKBONE_KEYS = {
    f"backbone.{old}": f"backbone.{new}"
    for old, new in {
        "aged": "by_age",
        "profiles": "calendar_mean.profiles",
        "slopes": "calendar_mean.slopes",
        "means": "regime_means",
        "spread": "residual_sd",
        "memory": "level_persistence",
        "alive": "active",
        "outlook": "packed_statistics",
        "step": "move_sd",
        "first_places": "start_counts",
        "map.least": "transform.log_floor",
        "map.order.above": "transform.order.floors",
        "map.order.below": "transform.order.ceilings",
        "map.quantiles.ends": "transform.normal_scores.tie_scores",
        "map.quantiles": "transform.normal_scores",
        "map.lattice.steps": "transform.lattice.ticks",
        "map": "transform",
        "regimes.moves": "regimes.transitions",
        "regimes.leanings": "regimes.attribute_logits",
        "dynamics.stepper": "autoregression.companion",
        "dynamics": "autoregression",
        "spells": "stuck_runs",
        "shapes": "shock_marginals",
    }.items()
}

# By the generator's registered name: a module or buffer of formats 1 and 2, and its name now.
# The first entry that matches a key applies.
_RENAMED_IN_FORMAT_3: dict[str, dict[str, str]] = {
    "local_linear": _ridge_keys("marginals", "copula"),
    "quantile_pathgan": {
        **_ridge_keys("marginals.ridge", "copula.gaussian"),
        "readable": "marginals.inputs.readable",
        "squash_origin": "marginals.inputs.origin_scaler",
        "squash_leads": "marginals.inputs.lead_scaler",
        "column_code": "marginals.network.column_embedding",
        "lead_code": "marginals.network.lead_embedding",
        "read_origin": "marginals.network.origin_layer",
        "deepen": "marginals.network.origin_residual",
        "summarise": "marginals.network.modulation",
        "read_lead": "marginals.network.lead_layer",
        "mix": "marginals.network.lead_residual",
        "head": "marginals.network.head",
        "direct": "marginals.network.scale_skip",
        "texture": "copula.controls",
    },
    "windowgan": _BACKBONE_KEYS,
    "window_flow": _BACKBONE_KEYS,
    "copula": {
        "aged": "by_age",
        "start": "initial_root",
        "quantiles.ends": "normal_scores.tie_scores",
        "quantiles": "normal_scores",
    },
}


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


def migrate_rules(stored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The fields of `Rules`. Format 2's had no ceilings or counters, and were not firm."""
    columns = len(stored["tick"])
    return {
        "ceiling": np.full(columns, np.inf),
        "ceiling_given": np.zeros(columns, bool),
        "rising": np.zeros(columns, np.int64),
        "firm": np.array(False),
    } | stored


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
    if version < 3:
        description = description | {"reading": description["reading"] | {"reader_version": 1}}
    generator, prefixes = description["generator"]["name"], ("generator.", "earlier.generator.")
    return description, migrate_weights(tensors, generator, version, prefixes)
