"""A rival library's deciles for a table of many series, from the given origins.

Like scripts/rivals.py, this runs in an environment of its own. scripts/studies/gift_eval.py writes
the task and scores the result.

    python scripts/rivals_many.py autoets|nhits task.npz quantiles.npz
"""

import sys
import tempfile
import warnings
from importlib.metadata import version

import numpy as np
import pandas as pd

LEVELS = np.arange(1, 10) / 10
BANDS = [20, 40, 60, 80]
MOST_ETS_ROWS = 2500
LEAST_ETS_ROWS = 12


def histories(values: np.ndarray, origin: int) -> list[np.ndarray]:
    """Each series from its first value, with a gap holding the value before it."""
    return [
        column.dropna().to_numpy() for _, column in pd.DataFrame(values[:origin]).ffill().items()
    ]


def autoets(
    values: np.ndarray, origins: np.ndarray, horizon: int, season: int, seconds: float
) -> np.ndarray:
    """A model for each series, chosen before the first origin and run on to the others."""
    from statsforecast.models import AutoETS

    keys = [*(f"lo-{band}" for band in BANDS[::-1]), "mean", *(f"hi-{band}" for band in BANDS)]
    quantiles = np.zeros((len(origins), len(LEVELS), horizon, values.shape[1]))
    models = {}
    for number, origin in enumerate(origins):
        for place, history in enumerate(histories(values, origin)):
            history = history[-MOST_ETS_ROWS:]
            if len(history) < LEAST_ETS_ROWS or np.ptp(history) == 0:
                quantiles[number, ..., place] = history[-1] if len(history) else 0
                continue
            if place in models:
                bands = models[place].forward(history, horizon, level=BANDS)
            else:
                models[place] = AutoETS(season).fit(history)
                bands = models[place].predict(horizon, level=BANDS)
            quantiles[number, ..., place] = [bands[key] for key in keys]
    return quantiles


def nhits(
    values: np.ndarray, origins: np.ndarray, horizon: int, season: int, seconds: float
) -> np.ndarray:
    import torch
    from neuralforecast import NeuralForecast
    from neuralforecast.losses.pytorch import MQLoss
    from neuralforecast.models import NHITS
    from pytorch_lightning import Callback
    from rivals import quiet, time_limit

    inputs = min(max(4 * horizon, 2 * season), int(origins[0]) - horizon)

    def long(pieces: list[np.ndarray]) -> pd.DataFrame:
        lengths = [len(piece) for piece in pieces]
        ids, steps = np.repeat(np.arange(len(pieces)), lengths), map(np.arange, lengths)
        return pd.DataFrame(
            {"unique_id": ids, "ds": np.concatenate([*steps]), "y": np.concatenate(pieces)}
        )

    # Each step unfolds every window of the series in its batch, so short pieces train far faster.
    length = inputs + 3 * horizon
    pieces = [
        history[max(0, stop - length) : stop]
        for history in histories(values, origins[0])
        for stop in range(len(history), min(len(history), length) - 1, -2 * horizon)
        if len(history) > horizon
    ]
    with tempfile.TemporaryDirectory() as folder:
        model = NHITS(
            h=horizon,
            input_size=inputs,
            loss=MQLoss(quantiles=LEVELS.round(1).tolist()),
            scaler_type="robust",
            start_padding_enabled=True,
            max_steps=10**6,
            val_check_steps=10**6,
            optimizer=torch.optim.Adam,
            optimizer_kwargs={"fused": True},
            windows_batch_size=128,
            callbacks=[time_limit(Callback, seconds)],
            **quiet(folder),
        )
        forecaster = NeuralForecast([model], freq=1)
        forecaster.fit(long(pieces))
        last = [
            h[-inputs:] if len(h) else np.zeros(1) for o in origins for h in histories(values, o)
        ]
        predicted = forecaster.predict(long(last)).sort_values(["unique_id", "ds"])
    quantiles = np.sort(predicted.filter(like="NHITS"), axis=1)
    return quantiles.reshape(len(origins), -1, horizon, len(LEVELS)).transpose(0, 3, 2, 1)


def main() -> None:
    name, task, output = sys.argv[1:]
    rival, library = {"autoets": (autoets, "statsforecast"), "nhits": (nhits, "neuralforecast")}[
        name
    ]
    warnings.simplefilter("ignore")
    with np.load(task) as stored:
        quantiles = rival(
            **{key: item if item.ndim else item.item() for key, item in stored.items()}
        )
    np.savez(output, quantiles=quantiles, version=version(library))


if __name__ == "__main__":
    main()
