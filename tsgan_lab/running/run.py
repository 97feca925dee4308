"""One rank's part in a run, from the config to the report. Only rank 0 writes."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from tsgan_lab.errors import TsganError
from tsgan_lab.inference.members import draws_members
from tsgan_lab.inference.shared_fits import sharing_fits
from tsgan_lab.registry import naming_missing_plugins
from tsgan_lab.running import fitting, folders
from tsgan_lab.running.interrupts import Listener, listening
from tsgan_lab.running.job import Job
from tsgan_lab.running.panel_run import PanelRun
from tsgan_lab.running.ranks.devices import joined
from tsgan_lab.running.ranks.launchers import Place
from tsgan_lab.running.series_run import SeriesRun
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.stages import Run


def run(job: Job, place: Place, on_open: Callable[[Path], object] = bool) -> None:
    """Prepare, train, backtest and report.

    The run's folder is created, and passed to `on_open`, only after every check has passed.
    """
    if place.rank > 0:
        logging.getLogger("tsgan_lab").setLevel(logging.ERROR)
    with listening(Listener()) as listener, sharing_fits(), ExitStack() as held:
        with naming_missing_plugins(
            folders.stored_start(job.folder).get("plugins", ()), "this run"
        ):
            of_members = draws_members(Settings.of(job.config).model.generator)
        this: Run[Any] = (PanelRun if of_members else SeriesRun)(job, place, listener, held)
        with this.advising():
            trainer = this.settings.trainer
            with joined(place, trainer.accelerator, trainer.devices) as this.place:
                this.prepare()
                on_open(this.open())
                this.train_and_score()
            if place.rank > 0:
                return
            this.report()  # alone, since a section may run a backtest of its own
    setup = this.setup
    if setup.method is not None and setup.method.record.diverged_at is not None:
        raise TsganError(fitting.divergence_message(setup))
