"""Compose a config with Hydra, and hand it on as plain values."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tsgan_lab.errors import TsganError, choices

Config = dict[str, Any]

GROUPS = ("model", "loss", "data", "trainer", "experiment", "sweep")
# A wheel carries the configs inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
CONFIG_DIR = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if p.is_dir())
_OPEN_MAPPINGS = ("data.rules",)  # their keys are the user's, and need no + in front
_PATH_KEYS = ("data.path", "resume", "hydra.run.dir", "hydra.sweep.dir")


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


def describe_groups() -> str:
    import textwrap

    lines = (f"{group + '=':<12}{', '.join(options(group))}" for group in GROUPS)
    return "\n".join(textwrap.fill(line, 100, subsequent_indent=" " * 12) for line in lines)


def quote_paths(overrides: Sequence[str]) -> list[str]:
    """File names hold brackets, umlauts and `=`, which Hydra's grammar takes only in quotes."""

    def quoted(override: str) -> str:
        key, _, value = override.partition("=")
        if key in _OPEN_MAPPINGS or key.startswith(tuple(f"{each}." for each in _OPEN_MAPPINGS)):
            return f"++{override}"
        if key not in _PATH_KEYS or re.fullmatch(
            r"['\"].*|null|.*\$\{.*|[A-Za-z][\w/.,-]*", value, re.A
        ):
            return override
        escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), value)
        return f"{key}='{escaped}'"

    return [quoted(override) for override in overrides]


def compose_config(overrides: Sequence[str]) -> DictConfig:
    """The whole config, with Hydra's own node."""
    with own_hydra():
        try:
            return compose("train", quote_paths(overrides), return_hydra_config=True)
        except (HydraException, OmegaConfBaseException) as error:
            raise TsganError(_explain(error, overrides)) from None


def plain(config: DictConfig) -> Config:
    job = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    try:
        return cast(Config, OmegaConf.to_container(job, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise TsganError(f"{error.full_key}: {str(error).splitlines()[0]}") from None


def flatten(config: Config, prefix: str = "") -> Config:
    flat: Config = {}
    for key, value in config.items():
        nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


@contextmanager
def own_hydra() -> Iterator[None]:
    """Hydra is a singleton, and the caller may be a Hydra app, or a job of our own sweep."""
    singleton = GlobalHydra.instance()
    theirs = singleton.hydra
    singleton.clear()
    try:
        with initialize_config_dir(str(CONFIG_DIR), job_name="train", version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = theirs


def _explain(error: Exception, overrides: Sequence[str]) -> str:
    first_line = str(error).strip().splitlines()[0]
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return f"There is no {group} {name!r}. {choices(name, error.options or [])}"
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read the argument {error.override!r}. Write key=value, and quote a value that "
            "holds spaces or signs, as in \"data.columns=['Load [MW]']\"."
        )
    if "Ambiguous value" in first_line:
        return f"{first_line}. Add -m to sweep over the values, or write a list in [brackets]."
    unknown = re.match(r"Could not override '([^']+)'", first_line)
    if unknown is None:
        return first_line
    key = unknown[1]
    groups = [override for override in overrides if override.partition("=")[0] in GROUPS]
    known = {*GROUPS, *flatten(plain(compose("train", groups)))}
    if key in known:
        return f"{key} follows the generator's. Set it under model.generator."
    if elsewhere := sorted((name for name in known if name.endswith(f".{key}")), key=len):
        return f"{key} is not a setting. Did you mean {elsewhere[0]}?"
    parent = key.rpartition(".")[0]
    near = [name for name in known if name.rpartition(".")[0] == parent] or known
    return f"{key} is not a setting. {choices(key, near)}"
