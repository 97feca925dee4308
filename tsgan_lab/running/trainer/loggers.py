"""The `logger` group: checked before a run has a folder, then opened in it."""

import inspect
import json
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import (
    CSVLogger,
    Logger,
    MLFlowLogger,
    TensorBoardLogger,
    WandbLogger,
)

from tsgan_lab.errors import TsganError, choices
from tsgan_lab.running.folders import read_json
from tsgan_lab.running.trainer.targets import Spec, build, locate

Curves = dict[str, list[tuple[int, float]]]

_PACKAGES = {WandbLogger: "wandb", MLFlowLogger: "mlflow"}  # each is also an extra's name
_RUN_ID = {WandbLogger: "id", MLFlowLogger: "run_id"}  # the argument that continues a run


def check_loggers(specs: dict[str, Spec]) -> None:
    for key, spec in specs.items():
        kind = locate(spec["_target_"], key, Logger)
        for package in (name for base, name in _PACKAGES.items() if issubclass(kind, base)):
            try:
                import_module(package)
            except ImportError:
                raise TsganError(
                    f"{key} needs the package {package}, which is missing. Install it with: "
                    f"pip install 'tsgan-lab[{package}]'; or use logger=csv."
                ) from None
        known = inspect.signature(kind).parameters
        if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
            for name in (name for name in spec if name not in known and name[0] != "_"):
                raise TsganError(f"{key}.{name} is not a setting. {choices(name, known)}")


@contextmanager
def open_loggers(
    specs: dict[str, Spec], folder: Path, settings: dict[str, Any], earlier: Curves | None = None
) -> Iterator[list[Logger]]:
    """`earlier` are the curves of a resumed run, up to its checkpoint."""
    ids_file = folder / ".hydra" / "loggers.json"
    ids = (read_json(ids_file) or {}) if earlier is not None else {}
    with ExitStack() as stack:
        stack.enter_context(_quiet_write_errors())
        loggers = []
        for key, spec in specs.items():
            logger = build(_for_run(spec, key, folder, ids.get(key), earlier), key, Logger)
            _start(logger, key)
            stack.enter_context(_closing(logger))
            # TensorBoard takes a run's settings only once: with its result.
            if key not in ids and not isinstance(logger, TensorBoardLogger):
                logger.log_hyperparams(settings)
            if isinstance(logger, CSVLogger):  # it starts its file anew
                _replay(earlier or {}, logger)
            if isinstance(logger, WandbLogger | MLFlowLogger) and ids_file.parent.is_dir():
                ids[key] = logger.version
                ids_file.write_text(json.dumps(ids), encoding="utf-8")
            loggers.append(logger)
        yield loggers


def flush(loggers: Sequence[Logger]) -> None:
    for logger in loggers:
        logger.experiment.flush() if isinstance(logger, TensorBoardLogger) else logger.save()


def _for_run(
    spec: Spec, key: str, folder: Path, run_id: str | None, earlier: Curves | None
) -> Spec:
    """`spec` with what only the run knows: its folder, and where a resumed log continues."""
    kind = locate(spec["_target_"], key, Logger)
    given: Spec = {}
    if "save_dir" in inspect.signature(kind).parameters:
        given["save_dir"] = str(folder)
    if issubclass(kind, TensorBoardLogger):
        # Points logged after the checkpoint are about to be logged again. A fresh run marks its
        # start too, since TensorBoard's Python reader ignores a folder's first mark.
        given["purge_step"] = max((c[-1][0] + 1 for c in (earlier or {}).values()), default=0)
    if issubclass(kind, MLFlowLogger):
        store = folder.absolute() / "mlflow.db"
        given["tracking_uri"] = os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{store}"
    given |= {name: run_id for base, name in _RUN_ID.items() if issubclass(kind, base)}
    return spec | {name: value for name, value in given.items() if spec.get(name) is None}


def _start(logger: Logger, key: str) -> None:
    """Loggers connect on first use, which must not be in the middle of training."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Experiment logs directory")  # we replay its rows
            getattr(logger, "experiment", None)
    except Exception as error:
        if isinstance(error, OSError) and isinstance(logger, TensorBoardLogger | CSVLogger):
            raise
        offline = "set WANDB_MODE=offline, " if isinstance(logger, WandbLogger) else ""
        raise TsganError(
            f"{key} could not start ({' '.join(str(error).split()).rstrip('.')}). Check its "
            f"settings, {offline}or use logger=csv."
        ) from error


def _replay(curves: Curves, logger: Logger) -> None:
    rows: dict[int, dict[str, float]] = {}
    for tag, curve in curves.items():
        for step, value in curve:
            rows.setdefault(step, {})[tag] = value
    for step in sorted(rows):
        logger.log_metrics(rows[step], step)


@contextmanager
def _closing(logger: Logger) -> Iterator[None]:
    status = "failed"
    try:
        yield
        status = "success"
    finally:
        with suppress(OSError):
            logger.finalize(status)
        if isinstance(logger, WandbLogger):  # or the process's next run would join this one
            logger.experiment.finish(exit_code=int(status == "failed"))


@contextmanager
def _quiet_write_errors() -> Iterator[None]:
    """TensorBoard's thread prints a failed write as a traceback, and raises it in ours as well."""
    hook = threading.excepthook
    threading.excepthook = lambda it: None if isinstance(it.exc_value, OSError) else hook(it)
    try:
        yield
    finally:
        threading.excepthook = hook
