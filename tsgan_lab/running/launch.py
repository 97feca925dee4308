"""From the `train` command's arguments to a run, a resumed run or a sweep."""

import argparse
import gc
import itertools
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

from tsgan_lab.errors import TsganError
from tsgan_lab.running import folders
from tsgan_lab.running.advice import divergence_advice
from tsgan_lab.running.config import (
    compose_config,
    in_quotes,
    own_hydra,
    plain,
    quote_paths,
    resolving,
)
from tsgan_lab.running.job import Job, absolute, folder_at, job_config
from tsgan_lab.running.ranks.launchers import Place, given_place
from tsgan_lab.running.ranks.placement import as_placed, ranks_to_start
from tsgan_lab.running.ranks.processes import run_apart
from tsgan_lab.running.resuming import resumed_job


def launch(arguments: Sequence[str]) -> None:
    """Carry out the `train` command.

    Hydra composes the config, but its `main` is not used: that would make the folder before the
    run can be refused, and write over an earlier run's config.
    """
    flags = _Flags().parse_intermixed_args([*_with_defaults(arguments)])
    overrides: list[str] = flags.overrides
    if flags.config_dir is not None:
        overrides.append(_search_path(flags.config_dir))
    typed = dict(override.lstrip("+").partition("=")[::2] for override in overrides)
    sweeps = flags.multirun or typed.get("sweep", "null") != "null"
    sweeps |= typed.get("hydra.mode") == "MULTIRUN"
    if flags.info:
        _show_info(overrides, flags.info, sweeps)
    elif typed.get("resume", "null") != "null":
        if flags.multirun:
            raise TsganError(
                "resume= continues one run. To continue a sweep, repeat its command with "
                "hydra.sweep.dir= naming its folder."
            )
        others = [each for each in overrides if not each.lstrip("+").startswith("resume=")]
        variables = [each for each in others if "hydra.job.env_set" in each.partition("=")[0]]
        with _environment(compose_config(variables)) if variables else nullcontext():
            job = resumed_job(typed["resume"], others)
            print(OmegaConf.to_yaml(job.config)) if flags.cfg else _resume(job)
    elif flags.cfg:
        _show_config(overrides, flags.cfg, flags.package, sweeps)
    elif sweeps:
        from tsgan_lab.running.sweeps.sweep import sweep

        if "hydra.run.dir" in typed:
            raise TsganError("A sweep's folder is named by hydra.sweep.dir=, not hydra.run.dir=.")
        sweep(overrides, named="hydra.sweep.dir" in typed)
    else:
        for key in typed:
            if key.startswith(("hydra.sweep", "hydra.launcher", "hydra/launcher", "hydra/sweeper")):
                raise TsganError(f"{key} applies only to a sweep. Add -m, or leave it out.")
        composed = compose_config(overrides)
        with _environment(composed):
            _start(_new_job(composed, overrides, named="hydra.run.dir" in typed))


def _environment(composed: DictConfig) -> AbstractContextManager[None]:
    with resolving(composed):
        variables = composed.hydra.job.env_set
        return env_override({str(name): str(variables[name]) for name in variables})


def _new_job(composed: DictConfig, overrides: Sequence[str], named: bool) -> Job:
    config, folder = job_config(composed), folder_at(composed, "hydra.run.dir")
    if named:
        folders.check_free(folder)
    return Job(config, folder, "named" if named else "fresh", tuple(overrides))


def _resume(job: Job) -> None:
    stored = folders.stored_config(job.folder)
    metrics = folders.finished_metrics(job.folder, stored)
    before, now = stored["trainer"], job.config["trainer"]
    raised = now["max_steps"] > before["max_steps"]
    if metrics is not None and metrics["run"]["steps"] and before["max_time"]:
        raised |= now["max_time"] != before["max_time"]
    diverged = metrics["run"]["diverged_at_step"] if metrics else None
    if diverged is not None and raised:
        raise TsganError(
            f"The run in {job.folder} diverged at step {diverged}, so more steps cannot help. "
            f"{divergence_advice(stored['model']['method'])}"
        )
    if metrics is not None and not raised:
        print(
            f"The run in {job.folder} has finished already, and is left as it is. To train on, "
            f"add a trainer.max_steps above {before['max_steps']}"
            f"{', or a longer trainer.max_time' if before['max_time'] else ''}."
        )
        return
    if given_place() is None:
        with folders.locked(job.folder):
            pass  # refuses a run that is still going, ahead of the slow imports
    _start(job)


def _start(job: Job) -> None:
    place = given_place()
    job = replace(job, config=as_placed(job.config, place))
    ranks = 1 if place else ranks_to_start(job.config, job.kind == "resumed")
    if ranks > 1:
        run_apart(job, ranks)
        return
    with _importing_libraries():
        from tsgan_lab.running.run import run

    run(job, place or Place())


@contextmanager
def _importing_libraries() -> Iterator[None]:
    """Keep the garbage collector off the million objects that torch and Lightning bring.

    They are never freed, and walking them again and again takes a tenth of a short run.
    """
    if "pytorch_lightning" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _show_config(overrides: Sequence[str], part: str, package: str | None, sweeps: bool) -> None:
    if sweeps:
        from tsgan_lab.running.sweeps.arguments import first_job

        overrides = first_job(overrides)
    composed = compose_config(overrides)
    with _environment(composed):
        shown = OmegaConf.create({} if part == "hydra" else plain(composed))
    if part != "job":
        shown.hydra = OmegaConf.to_container(composed.hydra, enum_to_str=True)
    selected = OmegaConf.select(shown, package or "")
    if selected is None:
        raise TsganError(f"There is nothing under {package} in the config. Leave out --package.")
    print(OmegaConf.to_yaml(selected) if OmegaConf.is_config(selected) else selected)


def _show_info(overrides: Sequence[str], part: str, sweeps: bool) -> None:
    if sweeps:
        from tsgan_lab.running.sweeps.arguments import first_job

        overrides = first_job(overrides)
    compose_config(overrides)  # for our messages in place of Hydra's
    root = logging.getLogger()  # through which Hydra prints
    handlers, level = list(root.handlers), root.level
    try:
        with own_hydra() as hydra:
            hydra.show_info(part, "train", quote_paths(overrides))
    finally:
        root.handlers = handlers
        root.setLevel(level)


def _search_path(folder: str) -> str:
    if not Path(folder).expanduser().is_dir():
        raise TsganError(f"--config-dir: there is no folder {folder}.")
    return f"hydra.searchpath=[{in_quotes(f'file://{absolute(folder)}')}]"


def _with_defaults(arguments: Sequence[str]) -> Iterator[str]:
    """Fill in a flag's optional value, or argparse would take the next `key=value` for it."""
    for argument, following in itertools.pairwise([*arguments, ""]):
        yield argument
        if "=" in following and argument in ("-i", "--info", "-c", "--cfg"):
            yield "all" if argument in ("-i", "--info") else "job"


class _Flags(argparse.ArgumentParser):
    """Those of Hydra's flags that apply here."""

    def __init__(self) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        self.add_argument("overrides", nargs="*")
        self.add_argument("-m", "--multirun", action="store_true")
        self.add_argument("-c", "--cfg", nargs="?", const="job", choices=["job", "hydra", "all"])
        parts = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
        self.add_argument("-i", "--info", nargs="?", const="all", choices=parts)
        self.add_argument("-p", "--package")
        self.add_argument("--resolve", action="store_true")  # a job's config always is
        self.add_argument("-cd", "--config-dir")

    def error(self, message: str) -> NoReturn:
        raise TsganError(
            f"{message[0].upper()}{message[1:]}. Settings are written key=value. The flags are "
            "-m, --cfg job|hydra|all, --package KEY, --config-dir FOLDER, --info and --help."
        )
