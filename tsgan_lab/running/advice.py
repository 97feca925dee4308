"""Overrides to suggest, spelt so that the run's own config accepts them."""

from typing import Any

_RATE_DIVISOR = 3  # for the suggested learning rates; chosen by trial


def divergence_advice(method: dict[str, Any] | None) -> str:
    """Suggest lower rates and gradient clipping, given a diverged run's `model.method`."""
    overrides = []
    for name in ("optimiser", "critic_optimiser"):
        settings = (method or {}).get(name)
        if not isinstance(settings, dict):
            continue
        changes = {"lr": f"{settings['lr'] / _RATE_DIVISOR:.2g}"} if "lr" in settings else {}
        if settings.get("clip_norm") is None:
            changes["clip_norm"] = "1"
        # Hydra wants a + before a key that the model's YAML leaves out, and refuses one elsewhere.
        overrides += [
            f"{'' if key in settings else '+'}model.method.{name}.{key}={value}"
            for key, value in changes.items()
        ]
    if not overrides:
        return "Start a new run with a lower learning rate."
    return f"Add {' '.join(overrides)} to a new run, for smaller steps."
