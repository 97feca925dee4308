"""From `resume=RUN`, and what else was typed, to the job that continues the run."""

import copy
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from tsgan_lab.errors import TsganError
from tsgan_lab.running import folders
from tsgan_lab.running.config import GROUPS, Config, compose_config, flatten, in_quotes, plain
from tsgan_lab.running.job import ADJUSTABLE, DEVICE_KEYS, Job, absolute, among
from tsgan_lab.running.trainer.targets import check_stored, targets_in


def resumed_job(typed_folder: str, overrides: Sequence[str]) -> Job:
    folder = _run_folder(typed_folder)
    stored = folders.stored_config(folder)
    config = copy.deepcopy(stored)
    for key, value in _changes(folder, stored, overrides).items():
        *parents, name = key.split(".")
        node = config
        for part in parents:
            node[part] = node.get(part) if isinstance(node.get(part), dict) else {}
            node = node[part]
        node[name] = value
    check_stored(config, _typed_targets(overrides))
    before, now = stored["trainer"]["max_steps"], config["trainer"]["max_steps"]
    if type(now) is not int or now < before:
        raise TsganError(
            f"This run has trainer.max_steps={before}, which a resumed run can only raise; "
            f"got {now!r}. Leave it out, or start a new run."
        )
    return Job(config, folder, "resumed")


def _run_folder(typed: str) -> Path:
    folder = Path(_unquoted(typed)).expanduser()
    if folder.name == "last.ckpt":
        folder = folder.parent.parent
    if folders.holds_sweep(folder):
        raise TsganError(
            f"{folder} holds a sweep. To continue it, repeat its command with "
            f"hydra.sweep.dir={folder}; or resume one of the runs inside."
        )
    if not typed or not folders.holds_run(folder):
        raise TsganError(
            f"There is no run to resume in {folder}. Name a run folder; or, if the run was "
            "stopped before it had one, start it again."
        )
    return folder


def _changes(folder: Path, stored: Config, overrides: Sequence[str]) -> dict[str, Any]:
    """The keys that `overrides` change, with their values. A key that may not change is refused.

    The run's own arguments may be repeated, so that `resume=` can be added to its command.
    """
    settings, repeated = flatten(stored), folders.stored_overrides(folder)
    changes: dict[str, Any] = {}
    # A preset comes first, so that single keys win over it.
    for override in sorted(
        overrides, key=lambda each: not each.startswith(("trainer=", "logger="))
    ):
        key, _, text = override.lstrip("+").partition("=")
        if key == "trainer":
            preset = flatten(plain(compose_config([override])))
            changes |= {name: preset[name] for name in DEVICE_KEYS}
        elif key.startswith(("hydra.searchpath", "hydra.job.env_set")):
            continue
        elif key == "logger":
            changes[key] = _loggers(stored, [override, *_search_path(overrides)])
        elif key == "data.path":
            changes[key] = absolute(_unquoted(text))
        elif key == "hydra.run.dir" and Path(_unquoted(text)).resolve() == folder.resolve():
            continue
        elif among(key, ADJUSTABLE) and key != "resume":
            changes[key] = _value(override)
        elif override not in repeated and (
            key not in settings or settings[key] != _value(override)
        ):
            raise TsganError(
                f"A resumed run keeps its settings, so {override} cannot apply. Leave it out, or "
                "start a new run. These may change: "
                f"{', '.join(each for each in ADJUSTABLE if each != 'resume')}."
            )
    return changes


def _search_path(overrides: Sequence[str]) -> list[str]:
    return [each for each in overrides if each.startswith("hydra.searchpath=")]


def _loggers(stored: Config, overrides: Sequence[str]) -> Config:
    """The `logger` group, composed with the stored keys that its files may name a run after."""
    settings, keys = flatten(stored), ("model.name", "data.name", "seed")
    names = [f"{key}={in_quotes(str(settings[key]).replace('$', ''))}" for key in keys]
    return plain(compose_config([*overrides, *names]))["logger"]


def _typed_targets(overrides: Sequence[str]) -> set[str]:
    """Each `_target_` that the arguments spell out, or that stands in a file that they pick."""
    targets = set(re.findall(r"_target_\s*[=:]\s*['\"]?([\w.]+)", " ".join(overrides)))
    if picked := [each for each in overrides if each.lstrip("+").partition("=")[0] in GROUPS]:
        with suppress(TsganError):  # such as a file that has gone since
            config = plain(compose_config([*picked, *_search_path(overrides)]))
            targets |= {target for _, target in targets_in(config)}
    return targets


def _value(override: str) -> Any:
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException:
        raise TsganError(f"Cannot read the argument {override!r}. Write key=value.") from None
    if parsed.is_sweep_override():
        raise TsganError(f"A resumed run takes one value for a key; got {override}.")
    return parsed.value()


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
