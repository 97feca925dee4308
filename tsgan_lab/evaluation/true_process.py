"""Forecasts from the process that simulated the data, which no model can beat on average."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.sources.bigaussian_ar1 import continue_ar1
from tsgan_lab.data.sources.lorenz import continue_lorenz
from tsgan_lab.data.sources.mackey_glass import clean_mackey_glass, observation_noise

_CHUNK_STEPS = 1_000_000  # origins × paths × steps drawn at once, which bounds memory


@dataclass(frozen=True)
class TrueProcess:
    """A `Forecaster`. `continuation(origins, steps, rng)` gives one path from each origin."""

    label: str
    continuation: Callable[[np.ndarray, int, np.random.Generator], np.ndarray]

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]:
        size = max(1, _CHUNK_STEPS // (horizon * paths))
        return (slice(start, start + size) for start in range(0, origins, size))

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray:
        # Spawned, so that the forecast never repeats the noise of data with the same seed.
        (rng,) = np.random.default_rng([seed, int(origins[0])]).spawn(1)
        rows = self.continuation(np.tile(origins, paths), horizon, rng)
        return rows.reshape(paths, len(origins), horizon, -1)


def true_process_of(dataset: Dataset, seed: int) -> TrueProcess | None:
    """The process behind a built-in simulated dataset, whose source had this `seed`.

    None unless the dataset is the bi-Gaussian AR(1), Lorenz or Mackey-Glass, with all its columns.
    """
    values = dataset.frame.to_numpy()
    system = dataset.settings.name, values.shape[1]
    if system == ("bigaussian_ar1", 1):
        return TrueProcess(
            "true process", lambda at, n, rng: continue_ar1(values[at - 1, 0], n, rng)
        )
    if system == ("lorenz", 3):
        return TrueProcess(
            "true process", lambda at, n, rng: continue_lorenz(values[at - 1], n, rng)
        )
    if system != ("mackey_glass", 1):
        return None
    clean = clean_mackey_glass(len(values), seed)

    def observed(origins: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
        ahead = clean[origins[:, None] + np.arange(steps)]
        return ahead + observation_noise(clean, ahead.shape, rng)

    return TrueProcess("true process, given the hidden state", observed)
