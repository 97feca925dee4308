"""Objects that a config names by `_target_`: callbacks, loggers, and their arguments.

Hydra's `instantiate` is not used: it would resolve a stored config's `${…}` and call any function.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any

from tsgan_lab import plugins
from tsgan_lab.errors import TsganError

Spec = dict[str, Any]

_TRUSTED = ("pytorch_lightning", "tsgan_lab")
_HYDRAS_KEYS = ("_target_", "_args_", "_partial_", "_convert_", "_recursive_")
# Lightning is published twice, with the same code. The classes of the two do not mix.
OTHER_LIGHTNING = "lightning.pytorch"


def entries(config: Mapping[str, Any], group: str) -> dict[str, Spec]:
    """A group's specs by key. Null switches one off, and the group may hold a `_target_` itself."""
    found, own = {}, {}
    for name, spec in (config.get(group) or {}).items():
        if isinstance(spec, dict) and "_target_" in spec:
            found[f"{group}.{name}"] = spec
        elif spec is not None:
            own[name] = spec
    if own and "_target_" not in own:
        name = next(iter(own))
        raise TsganError(
            f"{group}.{name} has no _target_. Pick it with {group}={name}, or name its class with "
            f"+{group}.{name}._target_=package.Class."
        )
    return found | ({group: own} if own else {})


def targets_in(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each key that holds a `_target_`, at any depth, with that target."""
    if isinstance(value, dict) and "_target_" in value:
        yield key, str(value["_target_"])
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from targets_in(item, f"{key}.{name}".lstrip("."))


def check_stored(config: Mapping[str, Any], typed: Collection[str]) -> None:
    """Refuse a stored target that the user has not chosen. Nothing is imported."""
    active = [name.partition(".")[0] for name in plugins.active()]
    for group in ("callbacks", "logger"):
        for entry, spec in entries(config, group).items():
            for key, target in targets_in(spec, entry):
                # An entry must prove to be a callback or a logger. An argument could be anything.
                trusted = [*active, *(_TRUSTED if key == entry else ())]
                if (
                    target not in typed
                    and _in_our_lightning(target).partition(".")[0] not in trusted
                ):
                    raise TsganError(
                        f"This run's {key} would import {target!r}, and a stored file may not "
                        f"choose that. If you trust it, type it again: {key}._target_={target}"
                    )


def _in_our_lightning(target: str) -> str:
    """For a class of `lightning.pytorch`, the same class of `pytorch_lightning`."""
    is_other = target.startswith(f"{OTHER_LIGHTNING}.")
    return target.replace(OTHER_LIGHTNING, "pytorch_lightning", 1) if is_other else target


def locate(target: object, key: str, base: type | None = None) -> Any:
    """Import `target`, which must be a subclass of `base` if one is given."""
    module, _, name = _in_our_lightning(str(target)).rpartition(".")
    try:
        found = getattr(plugins.import_named(module), name)
    except Exception as error:
        raise TsganError(
            f"{key}: cannot import {target} ({plugins.describe(error)}). Name it as "
            "package.module.Class, and install its package."
        ) from error
    if base is not None and not (isinstance(found, type) and issubclass(found, base)):
        parents = getattr(found, "__mro__", ())
        if any(each.__module__.startswith(f"{OTHER_LIGHTNING}.") for each in parents):
            raise TsganError(
                f"{key}: {target} builds on {OTHER_LIGHTNING}, whose classes do not mix with those "
                "of pytorch_lightning. In its file, import the same names from pytorch_lightning."
            )
        raise TsganError(
            f"{key}: {target} is not a {base.__name__} of pytorch_lightning. Name a subclass of it."
        )
    return found


def build(spec: Any, key: str, base: type | None = None) -> Any:
    """`spec`, with each mapping that has a `_target_` replaced by the object that it describes."""
    if isinstance(spec, list):
        return [build(item, f"{key}.{n}") for n, item in enumerate(spec)]
    if not isinstance(spec, dict):
        return spec
    maker = locate(spec["_target_"], key, base) if "_target_" in spec else None
    named = {k: build(v, f"{key}.{k}") for k, v in spec.items() if k not in _HYDRAS_KEYS}
    if maker is None:
        return named
    call = partial(maker, *build(spec.get("_args_", []), f"{key}._args_"), **named)
    try:
        return call if spec.get("_partial_") and base is None else call()
    except OSError:
        raise
    except Exception as error:
        raise TsganError(
            f"{key}: cannot build {spec['_target_']} ({plugins.describe(error)}). Check the keys "
            f"under {key}."
        ) from error
