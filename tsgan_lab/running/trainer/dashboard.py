"""Log figures, settings and final scores. A tag never contains text from the user's data."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pytorch_lightning.loggers import Logger, TensorBoardLogger

from tsgan_lab.running.config import Config, flatten

_DPI = 80  # keeps the images small; one is stored at every validation


def log_figure(board: TensorBoardLogger, tag: str, figure: Figure, step: int) -> None:
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # names in a script that the font lacks
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    board.experiment.add_image(tag, pixels, step, dataformats="HWC")


def shown_settings(config: Config) -> dict[str, Any]:
    shown = {key: config[key] for key in ("seed", "model", "loss", "trainer")}
    shown["data"] = {key: config["data"][key] for key in ("name", "missing")}
    return {
        key: value if isinstance(value, int | float | str) else str(value)
        for key, value in flatten(shown).items()
    }


def log_result(loggers: Sequence[Logger], config: Config, metrics: dict[str, Any]) -> None:
    """Log the final scores and checks. In TensorBoard, the scores go on the HParams page."""
    name, scores = metrics["run"]["model"], {}
    for split, kinds in (("validation", ["horizon"]), ("test", ["horizon", "one_step"])):
        for kind in kinds if name in metrics[split] else []:
            for key in ("crps", "coverage_90"):
                tag = f"result/{split}_{'one_step_' if kind == 'one_step' else ''}{key}"
                scores[tag] = metrics[split][name][kind][key]
    scores = {tag: float(score) for tag, score in scores.items() if score is not None}
    checks, step = flatten(metrics["checks"], "checks."), metrics["run"]["steps"]
    numbers = {k.replace(".", "/", 1): v for k, v in checks.items() if isinstance(v, float)}
    for logger in loggers:
        if isinstance(logger, TensorBoardLogger):
            logger.log_hyperparams(shown_settings(config), scores, step=step)
            logger.log_metrics(numbers, step)
        else:
            logger.log_metrics(scores | numbers, step)
