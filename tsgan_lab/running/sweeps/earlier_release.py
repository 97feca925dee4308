"""Continue a sweep that was begun in an earlier format.

The same arguments compose another config than they did then, so its jobs cannot be found by the
digests of their configs. They are found by their arguments.
"""

from collections.abc import Sequence
from pathlib import Path

from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.migrations.runs import format_at_start, with_earlier_defaults
from tsgan_lab.running import folders
from tsgan_lab.running.config import Config
from tsgan_lab.running.job import INCIDENTAL, among


def match_earlier_job(
    config: Config, sweep: Path, overrides: Sequence[str]
) -> tuple[Config, str | None]:
    """The config that a job is to run with, and its folder's name if an earlier format began it."""
    runs = filter(folders.holds_run, sorted(sweep.iterdir()))
    formats = {folder: format_at_start(folders.stored_start(folder)) for folder in runs}
    earlier = [folder for folder, version in formats.items() if version < FORMAT_VERSION]
    typed = _by_key(overrides)
    for folder in earlier:
        stored = folders.stored_config(folder)
        same_file = stored["data"]["path"] == config["data"]["path"]
        if same_file and _by_key(folders.stored_overrides(folder)) == typed:
            for key in ("checkpoint_every", "threads"):
                stored["trainer"][key] = config["trainer"][key]
            # A stored file never chooses what is imported.
            return stored | {key: config[key] for key in ("callbacks", "logger")}, folder.name
    return with_earlier_defaults(config, min(formats.values(), default=FORMAT_VERSION), typed), None


def _by_key(overrides: Sequence[str]) -> dict[str, str]:
    pairs = (each.lstrip("+").partition("=") for each in overrides)
    return {key: value for key, _, value in pairs if not among(key, INCIDENTAL)}
