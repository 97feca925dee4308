"""What goes to TensorBoard beside the curves. Tags are ours alone, and never a user's text."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pytorch_lightning.loggers import TensorBoardLogger

from tsgan_lab.running.config import Config, flatten


def open_board(folder: Path, resumed_from: int | None = None) -> TensorBoardLogger:
    # Points logged after the checkpoint that a run resumes from are about to be logged again.
    purge = None if resumed_from is None else resumed_from + 1
    return TensorBoardLogger(
        folder, name="tensorboard", version="", default_hp_metric=False, purge_step=purge
    )


def log_figure(board: TensorBoardLogger, tag: str, figure: Figure, step: int) -> None:
    figure.set_dpi(80)
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # names in a script that the font lacks
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    board.experiment.add_image(tag, pixels, step, dataformats="HWC")


def log_result(board: TensorBoardLogger, config: Config, metrics: dict[str, Any]) -> None:
    """The run's row on the HParams page."""
    shown = {key: config[key] for key in ("seed", "model", "loss", "trainer")}
    shown["data"] = {key: config["data"][key] for key in ("name", "missing")}
    settings = {
        key: value if isinstance(value, int | float | str) else str(value)
        for key, value in flatten(shown).items()
    }
    name, scores = metrics["run"]["model"], {}
    for split, kinds in (("validation", ["horizon"]), ("test", ["horizon", "one_step"])):
        for kind in kinds if name in metrics[split] else []:
            for key in ("crps", "coverage_90"):
                tag = f"result/{split}_{'one_step_' if kind == 'one_step' else ''}{key}"
                scores[tag] = metrics[split][name][kind][key]
    board.log_hyperparams(settings, scores, step=metrics["run"]["steps"])
    checks = flatten(metrics["checks"], "checks.")
    numbers = {k.replace(".", "/", 1): v for k, v in checks.items() if isinstance(v, float)}
    board.log_metrics(numbers, metrics["run"]["steps"])
    board.finalize("success")
