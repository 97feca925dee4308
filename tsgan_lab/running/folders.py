"""A run's folder, which no other run may share."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from omegaconf import OmegaConf

from tsgan_lab.errors import TsganError
from tsgan_lab.running.config import Config

_RESULTS = (".hydra", "metrics.json", "report.html", "model")


def check_free(folder: Path) -> None:
    if any((folder / name).exists() for name in _RESULTS):
        raise TsganError(f"{folder} already holds a run or its results. Name a new folder.")


def fresh_folder(wanted: Path) -> Path:
    """Create `wanted`, or the first free numbered sibling."""
    for number in itertools.count(1):
        folder = wanted if number == 1 else wanted.with_name(f"{wanted.name}_{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if not folder.exists():  # a file stands where a parent should be
                raise
        else:
            break
    return folder


def claim(folder: Path, config: Config, overrides: Sequence[str]) -> None:
    """Creating `.hydra` is the claim: of two runs that race for a folder, one fails."""
    check_free(folder)
    (folder / ".hydra").mkdir(parents=True)
    OmegaConf.save(OmegaConf.create(config), folder / ".hydra" / "config.yaml")
    OmegaConf.save(OmegaConf.create(list(overrides)), folder / ".hydra" / "overrides.yaml")


def stored_config(folder: Path) -> Config:
    path = folder / ".hydra" / "config.yaml"
    try:
        config = OmegaConf.to_container(OmegaConf.load(path))
    except Exception as error:  # the file's, YAML's and OmegaConf's errors share no base
        raise TsganError(f"Cannot read the run's config, {path}. Name a run folder.") from error
    if not isinstance(config, dict) or "model" not in config:
        raise TsganError(f"{path} is not a run's config. Name a run folder.")
    return {str(key): value for key, value in config.items()}


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    log, handler = logging.getLogger("tsgan_lab"), logging.FileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()
