"""Train a rival library's model on one series, and draw from the given origins.

This runs in an environment of its own and imports nothing of tsgan_lab. The study smard_rivals
makes that environment from rivals-requirements.txt, writes the task and scores the samples.

    python scripts/rivals.py deepar|nhits task.npz samples.npz
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import torch

HISTORY = 1500  # rows handed over at each origin: more than either model reads
LEARNING_RATE = 1e-3  # both libraries' default
LEVELS = np.array([0.005, 0.025, *np.arange(1, 20) / 20, 0.975, 0.995])

Draw = Callable[[], np.ndarray]  # [path, origin, step]


@dataclass(frozen=True)
class Task:
    values: np.ndarray  # [row]
    calendar: np.ndarray  # [row, feature]
    start: str
    step: str
    train_end: int
    origins: np.ndarray
    horizon: int
    paths: int
    seconds: float  # of processor time to train for
    seed: int


def time_limit(callback_class: type, seconds: float) -> Any:
    """A Lightning callback that lowers the learning rate to zero over `seconds`, then stops."""

    class TimeLimit(callback_class):
        started = 0.0
        steps = 0

        def on_train_start(self, *_: object) -> None:
            self.started = time.process_time()

        def on_train_batch_end(self, trainer: Any, *_: object) -> None:
            TimeLimit.steps += 1  # on the class, because the libraries copy their callbacks
            left = 1 - (time.process_time() - self.started) / seconds
            trainer.optimizers[0].param_groups[0]["lr"] = LEARNING_RATE * max(left, 0)
            trainer.should_stop = left <= 0

    return TimeLimit()


def deepar(task: Task, folder: str) -> tuple[Draw, int]:
    from gluonts.torch import DeepAREstimator
    from lightning.pytorch import Callback

    def entry(first: int, stop: int, ahead: int) -> dict[str, Any]:
        return {
            "start": pd.Period(task.start, task.step) + first,
            "target": task.values[first:stop].astype(np.float32),
            "feat_dynamic_real": task.calendar[first : stop + ahead].T,
        }

    limit = time_limit(Callback, task.seconds)
    predictor = DeepAREstimator(
        freq=task.step,
        prediction_length=task.horizon,
        num_feat_dynamic_real=task.calendar.shape[1],
        num_parallel_samples=task.paths,
        trainer_kwargs={"max_epochs": -1, "callbacks": [limit], **quiet(folder)},
    ).train([entry(0, task.train_end, 0)], cache_data=True)

    def draw() -> np.ndarray:
        entries = [entry(origin - HISTORY, origin, task.horizon) for origin in task.origins]
        return np.stack([forecast.samples for forecast in predictor.predict(entries)], axis=1)

    return draw, limit.steps


def nhits(task: Task, folder: str) -> tuple[Draw, int]:
    from neuralforecast import NeuralForecast
    from neuralforecast.losses.pytorch import MQLoss
    from neuralforecast.models import NHITS
    from pytorch_lightning import Callback

    names = [f"calendar_{number}" for number in range(task.calendar.shape[1])]
    table = pd.DataFrame(task.calendar, columns=names).assign(y=task.values)

    def pieces(starts: Any, length: int) -> pd.DataFrame:
        parts = [table.iloc[start : start + length].assign(unique_id=start) for start in starts]
        return pd.concat(parts).rename_axis("ds").reset_index()

    limit, inputs = time_limit(Callback, task.seconds), 8 * task.horizon
    model = NHITS(
        h=task.horizon,
        input_size=inputs,
        futr_exog_list=names,
        loss=MQLoss(quantiles=LEVELS.round(3).tolist()),
        scaler_type="robust",
        max_steps=10**6,
        val_check_steps=10**6,
        optimizer=torch.optim.Adam,
        optimizer_kwargs={"fused": True},
        batch_size=16,
        windows_batch_size=128,
        random_seed=task.seed,
        callbacks=[limit],
        **quiet(folder),
    )
    forecaster = NeuralForecast([model], freq=1)
    # Each step unfolds every window of the series in its batch, so short pieces train far faster.
    length = inputs + 2 * task.horizon
    forecaster.fit(pieces(range(0, task.train_end - length + 1, task.horizon), length))

    def draw() -> np.ndarray:
        rows = pieces(task.origins - inputs, inputs + task.horizon)
        ahead = rows.ds >= rows.unique_id + inputs
        predicted = forecaster.predict(rows[~ahead], futr_df=rows[ahead].drop(columns="y"))
        quantiles = np.sort(predicted.sort_values(["unique_id", "ds"]).filter(like="NHITS"), axis=1)
        # It gives quantiles, not paths: each step is drawn alone from their interpolation.
        rng = np.random.default_rng(task.seed)
        samples = [np.interp(rng.random(task.paths), LEVELS, row) for row in quantiles]
        return np.transpose(samples).reshape(task.paths, len(task.origins), task.horizon)

    return draw, limit.steps


def quiet(folder: str) -> dict[str, Any]:
    return {"default_root_dir": folder, "logger": False, "enable_progress_bar": False}


def main() -> None:
    rivals = {"deepar": (deepar, "gluonts"), "nhits": (nhits, "neuralforecast")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=rivals)
    parser.add_argument("task")
    parser.add_argument("output")
    arguments = parser.parse_args()
    with np.load(arguments.task) as stored:
        task = Task(**{key: item if item.ndim else item.item() for key, item in stored.items()})
    torch.manual_seed(task.seed)
    np.random.seed(task.seed)  # GluonTS picks its windows from the global stream
    train, library = rivals[arguments.model]
    with tempfile.TemporaryDirectory() as folder:
        draw, steps = train(task, folder)
        started = time.process_time()
        samples = draw()
        seconds = time.process_time() - started
    np.savez(
        arguments.output, samples=samples, sampling_s=seconds, steps=steps, version=version(library)
    )


if __name__ == "__main__":
    main()
