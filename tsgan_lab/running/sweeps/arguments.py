"""Read a sweep's arguments, and refuse bad ones before any folder is made."""

import itertools
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hydra.core.config_loader import ConfigLoader
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override
from hydra.errors import HydraException
from omegaconf import DictConfig

from tsgan_lab.errors import TsganError
from tsgan_lab.running.config import GROUPS, compose_config, own_hydra, plain, quote_paths
from tsgan_lab.running.job import DEVICE_KEYS
from tsgan_lab.running.ranks.launchers import given_place
from tsgan_lab.running.sweeps.gpus import Trainer, slots_per_gpu

Axes = dict[str, Override]  # by key

_EXTRA = "Install the plugins with: pip install 'tsgan-lab[sweeps]'."


def first_job(typed: Sequence[str]) -> list[str]:
    """The overrides of a sweep's first job: each argument with its first value.

    The config files that a `sweep=` picks, such as its model, come first, since they decide which
    keys there are.
    """
    with config_loader() as loader:
        first = [values_of(_parse(each, loader))[0] for each in quote_sweep(typed)]
        keys = [each.partition("=")[0] for each in first]
        if "sweep" not in keys:
            return first
        alone = compose_master([e for e in first if e.startswith(("sweep=", "hydra.searchpath="))])
        axes = axes_of(alone, [], loader)
        return [values_of(axes[key])[0] for key in GROUPS if key in axes.keys() - keys] + first


@contextmanager
def config_loader() -> Iterator[ConfigLoader]:
    if GlobalHydra.instance().is_initialized():
        yield GlobalHydra.instance().config_loader()
        return
    with own_hydra():
        yield GlobalHydra.instance().config_loader()


def is_hydras(argument: str) -> bool:
    return argument.lstrip("+~").startswith(("hydra.", "hydra/"))


def quote_sweep(typed: Sequence[str]) -> list[str]:
    """Like `quote_paths`, except that `data.path=a.csv,b.csv` names two files."""

    def quoted(argument: str) -> str:
        key, _, value = argument.partition("=")
        if key != "data.path" or value.startswith(("'", '"')) or os.path.lexists(value):
            return quote_paths([argument])[0]
        paths = quote_paths([f"{key}={path}" for path in value.split(",")])
        return f"{key}={','.join(path.partition('=')[2] for path in paths)}"

    return [quoted(argument) for argument in typed]


def _parse(argument: str, loader: ConfigLoader) -> Override:
    try:
        override = OverridesParser.create(loader).parse_overrides([argument])[0]
    except HydraException:
        raise TsganError(
            f"Cannot read the argument {argument!r}. Write key=value, key=a,b,c or key=range(0,5)."
        ) from None
    if override.is_sweep_override() and (is_hydras(argument) or argument.startswith("sweep=")):
        raise TsganError(f"{override.key_or_group} cannot be swept over. Give it one value.")
    return override


def values_of(override: Override) -> list[str]:
    key, value = override.get_key_element(), override.value()
    if not override.is_sweep_override():
        return [str(override.input_line)]
    if isinstance(value, IntervalSweep):
        return [f"{key}={value.start}"]
    values = [f"{key}={each}" for each in override.sweep_string_iterator()]
    if not values:
        raise TsganError(f"{override.input_line} names no value. Give at least one.")
    return values


def axes_of(master: DictConfig, arguments: Sequence[str], loader: ConfigLoader) -> Axes:
    """What a `sweep=` file varies, then the arguments, which take the place of its keys."""
    filed = [f"{key}={values}" for key, values in (master.hydra.sweeper.params or {}).items()]
    overrides = (_parse(text, loader) for text in [*filed, *arguments])
    return {override.get_key_element(): override for override in overrides}


def compose_master(overrides: Sequence[str]) -> DictConfig:
    """The sweep's own config, which holds Hydra's launcher and sweeper."""
    try:
        return compose_config(overrides)
    except TsganError as error:
        if any(plugin in str(error).partition(".")[0] for plugin in ("'optuna", "'submitit_")):
            raise TsganError(f"{error} {_EXTRA}") from None
        raise


def check_jobs(master: DictConfig, axes: Axes, searching: bool) -> list[Trainer]:
    """Refuse a misspelt key or name before any job starts.

    Returns `trainer` keys that cover every choice of devices among the jobs.
    """
    if given_place() is not None:
        raise TsganError(
            "Every rank would run the whole sweep. Start it once, without torchrun or srun: each "
            "job starts its own ranks."
        )
    for axis in axes.values():
        if axis.is_interval_sweep() and not searching:
            raise TsganError(
                f"{axis.input_line} is a span to search. Add hydra/sweeper=optuna, or list values."
            )
    choices = [values_of(axis) for axis in axes.values()]
    first = [values[0] for values in choices]
    varied = [n for n, values in enumerate(choices) if len(values) > 1]
    # Only the choice of a file changes which keys there are, and only these keys the devices.
    deciding = {*master.hydra.runtime.choices, *DEVICE_KEYS, "trainer.jobs_per_gpu"}
    files = [n for n in varied if list(axes)[n].lstrip("+") in deciding]
    trainers = []
    for picked in itertools.product(*(choices[n] for n in files)):
        changes = dict(zip(files, picked, strict=True))
        try:
            job = compose_config([changes.get(n, value) for n, value in enumerate(first)])
            trainers.append(plain(job.trainer))
            slots_per_gpu(trainers[-1])
        except TsganError as error:
            raise TsganError(f"With {' '.join(picked)}: {error}" if picked else error) from None
    return trainers


def jobs_in_a_batch(master: DictConfig, axes: Axes, searching: bool) -> int:
    sweeper = master.hydra.sweeper
    count = math.prod(len(values_of(axis)) for axis in axes.values())
    for key in ("n_jobs", "n_trials", "max_batch_size"):
        if sweeper.get(key) is not None and sweeper[key] < 1:
            raise TsganError(f"hydra.sweeper.{key}={sweeper[key]} is not allowed: give 1 or more.")
    return sweeper.n_jobs if searching else min(count, sweeper.get("max_batch_size") or count)
