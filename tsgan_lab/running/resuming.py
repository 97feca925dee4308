"""From `resume=RUN`, and what else was typed, to the job that continues the run."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from tsgan_lab.errors import TsganError
from tsgan_lab.running import folders
from tsgan_lab.running.config import Config, compose_config, flatten, plain
from tsgan_lab.running.job import ADJUSTABLE, DEVICE_KEYS, Job, absolute, completed


def resumed_job(typed_folder: str, overrides: Sequence[str]) -> Job:
    folder = _run_folder(typed_folder)
    stored = folders.stored_config(folder)
    config = copy.deepcopy(stored)
    for key, value in _changes(folder, stored, overrides).items():
        group, _, name = key.partition(".")
        config[group][name] = value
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
    """The run's own arguments may be repeated, so that `resume=` can be added to its command."""
    settings, repeated = flatten(completed(stored)), folders.stored_overrides(folder)
    changes: dict[str, Any] = {}
    # A preset comes first, so that single keys win over it.
    for override in sorted(overrides, key=lambda each: not each.startswith("trainer=")):
        key, _, text = override.lstrip("+").partition("=")
        if key == "trainer":
            preset = flatten(plain(compose_config([override])))
            changes |= {name: preset[name] for name in DEVICE_KEYS}
        elif key == "data.path":
            changes[key] = absolute(_unquoted(text))
        elif key == "hydra.run.dir" and Path(_unquoted(text)).resolve() == folder.resolve():
            continue
        elif key in ADJUSTABLE and key != "resume":
            changes[key] = _value(override)
        elif override not in repeated and (
            key not in settings or settings[key] != _value(override)
        ):
            raise TsganError(
                f"A resumed run keeps its settings, so {override} cannot apply. Leave it out, or "
                f"start a new run. These may change: {', '.join(ADJUSTABLE[1:])}."
            )
    return changes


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
