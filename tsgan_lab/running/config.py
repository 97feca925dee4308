"""Compose a config with Hydra, and hand it on as plain values."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from hydra import compose, version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tsgan_lab import plugins
from tsgan_lab.errors import TsganError, choices
from tsgan_lab.migrations.runs import migrate_config

Config = dict[str, Any]

GROUPS = ("model", "loss", "data", "trainer", "callbacks", "logger", "experiment", "sweep")
# A wheel carries the configs inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
CONFIG_DIR = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if p.is_dir())
# The keys under these are the user's, and need no + in front.
_OPEN_MAPPINGS = ("data.rules.", "callbacks.", "logger.")
_PATH_KEYS = ("data.path", "resume", "hydra.run.dir", "hydra.sweep.dir")

# `${if_method:name}` switches a report section on, unless that method's folder has been deleted.
OmegaConf.register_new_resolver(
    "if_method",
    lambda name: {} if any((_PACKAGE / "methods" / name).glob("*.py")) else None,
    replace=True,
)


def config_folders() -> list[Path]:
    """Our config folder, then the plugins'. Two files of one name are refused: Hydra hides one."""
    owners = {CONFIG_DIR: "tsgan_lab", **plugins.config_folders()}
    taken: dict[Path, str] = {}
    for folder, owner in owners.items() if len(owners) > 1 else ():
        for file in (path.relative_to(folder) for path in folder.glob("*/**/*.yaml")):
            if taken.setdefault(file, owner) != owner:
                raise TsganError(
                    f"{file.parent.as_posix()}={file.stem} is registered twice, by {taken[file]} "
                    f"and by the plugin {owner}. Give {folder / file} another name."
                )
    return list(owners)


def options(group: str) -> list[str]:
    return sorted(path.stem for each in config_folders() for path in each.glob(f"{group}/*.yaml"))


def describe_groups() -> str:
    import textwrap

    lines = (f"{group + '=':<12}{', '.join(options(group))}" for group in GROUPS)
    return "\n".join(textwrap.fill(line, 100, subsequent_indent=" " * 12) for line in lines)


def quote_paths(overrides: Sequence[str]) -> list[str]:
    """Spell arguments as Hydra wants them. It takes a file name's brackets only in quotes."""

    def quoted(override: str) -> str:
        key, _, value = override.partition("=")
        if key.startswith(_OPEN_MAPPINGS):
            return f"++{override}"
        if (group := key.lstrip("+")) in ("callbacks", "logger") and not value.startswith("{"):
            return f"{group}={'none' if value.lower() in ('null', 'false') else value}"
        if key not in _PATH_KEYS or re.fullmatch(
            r"['\"].*|null|.*\$\{.*|[A-Za-z][\w/.,-]*", value, re.A
        ):
            return override
        return f"{key}={in_quotes(value)}"

    return [quoted(override) for override in overrides]


def compose_config(overrides: Sequence[str]) -> DictConfig:
    """The whole config, with Hydra's own node."""
    with own_hydra():
        try:
            return compose("train", quote_paths(overrides), return_hydra_config=True)
        except (HydraException, OmegaConfBaseException) as error:
            raise TsganError(_explain(error, overrides)) from None


def plain(config: DictConfig) -> Config:
    """The config as dicts and lists, with interpolations resolved and without Hydra's node.

    A key that `~key` has deleted counts as it does in a stored config that lacks it.
    """
    job = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    with resolving(config):
        resolved = OmegaConf.to_container(job, resolve=True, throw_on_missing=True)
    return migrate_config(cast(Config, resolved))


@contextmanager
def resolving(config: DictConfig) -> Iterator[None]:
    """Gives `${hydra:…}` its meaning, which it otherwise has only under Hydra's own `main`."""
    current = HydraConfig.instance()
    theirs = current.cfg
    try:
        if "hydra" in config:  # a sweep's job comes without, and Hydra has set it
            current.cfg = cast(Any, config)
            if OmegaConf.is_missing(config.hydra.runtime, "output_dir"):
                config.hydra.runtime.output_dir = "${hydra.run.dir}"
        yield
    except OmegaConfBaseException as error:
        raise TsganError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    finally:
        current.cfg = theirs


def search_path(config: DictConfig) -> list[str]:
    """The override, if any, under which other configs see the folders that `config` saw."""
    paths = list((config.hydra if "hydra" in config else HydraConfig.get()).searchpath)
    return [f"hydra.searchpath=[{','.join(map(in_quotes, paths))}]"] if paths else []


def in_quotes(text: str) -> str:
    """`text` as a quoted value of Hydra's override grammar."""
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), text)
    return f"'{escaped}'"


def flatten(config: Config, prefix: str = "") -> Config:
    flat: Config = {}
    for key, value in config.items():
        nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


@contextmanager
def own_hydra() -> Iterator[Hydra]:
    """Swap in a Hydra that sees our configs.

    Hydra is a singleton, and the caller may be a Hydra app or a job of our own sweep.
    """
    ours, *others = config_folders()
    path = create_config_search_path(str(ours))
    for folder in others:
        path.prepend("plugin", f"file://{folder}", SearchPathQuery(provider="schema"))
    singleton = GlobalHydra.instance()
    theirs = singleton.hydra
    singleton.clear()
    try:
        version.setbase("1.3")
        yield Hydra.create_main_hydra2("train", path)
    finally:
        GlobalHydra.instance().hydra = theirs


def _explain(error: Exception, overrides: Sequence[str]) -> str:
    """Hydra's error as one line that names a remedy."""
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
    groups = [e for e in overrides if e.partition("=")[0] in (*GROUPS, "hydra.searchpath")]
    unresolved = OmegaConf.to_container(compose("train", quote_paths(groups)))
    known = {*GROUPS, *flatten(cast(Config, unresolved))}
    if key in known:
        return f"{key} follows the generator's. Set it under model.generator."
    if elsewhere := sorted((name for name in known if name.endswith(f".{key}")), key=len):
        return f"{key} is not a setting. Did you mean {elsewhere[0]}?"
    parent = key.rpartition(".")[0]
    near = [name for name in known if name.rpartition(".")[0] == parent] or known
    return f"{key} is not a setting. {choices(key, near)}"
