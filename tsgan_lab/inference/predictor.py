"""A model set on one series, drawing from any of its rows in chunks that fit in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import psutil
import torch
from torch import Tensor

from tsgan_lab.data.preprocessor import Preprocessed, Preprocessor
from tsgan_lab.data.rules.projection import LEAST_ENSEMBLE
from tsgan_lab.data.windows import History
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.calibration import LEAST_PATHS, rescale_spread
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import stream

_CHUNK_FLOATS = 12_000_000
_MOST_ENSEMBLE_CELLS = 30_000_000  # drawn only so that the rules can keep the mean
# Model space, the user's units, and a table or a sorted copy, each in doubles.
_BYTES_PER_SAMPLE = 40


@dataclass(frozen=True)
class Predictor:
    sampler: Sampler
    preprocessor: Preprocessor
    preprocessed: Preprocessed
    spread: np.ndarray | None  # calibration factors per lead time

    @classmethod
    def on(
        cls,
        sampler: Sampler,
        preprocessor: Preprocessor,
        frame: pd.DataFrame,
        covariates: pd.DataFrame,
        ahead: int = 0,
    ) -> "Predictor":
        """`ahead` is how far past the end of `frame` paths will be drawn."""
        wanted = covariates if sampler.reads_covariates else None
        preprocessed = preprocessor.encode(
            frame, wanted, ahead + sampler.shape.horizon, sampler.shape.horizon
        )
        return cls(sampler, preprocessor, preprocessed, None).using(sampler)

    def using(self, sampler: Sampler) -> "Predictor":
        """The same series for other weights, on their device."""
        device = device_of(sampler)
        wide = self.preprocessed.wide and self.preprocessed.wide.to(device)
        series = wide.series if wide else self.preprocessed.series.to(device)
        return replace(
            self, sampler=sampler, preprocessed=replace(self.preprocessed, series=series, wide=wide)
        )

    @property
    def columns(self) -> int:
        return len(self.preprocessor.columns)

    def lowest(self) -> np.ndarray:
        """The sampler's floor, for each column."""
        lowest, picked = self.sampler.lowest().cpu().numpy(), self.preprocessor.picked
        return np.resize(lowest, self.columns) if picked is None else lowest[picked]

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]:
        """Slices of a list of origins. They never depend on the number of ranks."""
        floats = self._floats(horizon, paths) * self.columns // self.sampler.shape.columns
        size = max(1, _CHUNK_FLOATS // floats)
        return (slice(start, start + size) for start in range(0, origins, size))

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray:
        """Forecasts [path, origin, step, column] in the user's units. Origins are row numbers."""
        check_memory(paths, len(origins) * horizon, self.columns)
        drawn = paths if self.spread is None else max(paths, LEAST_PATHS)
        parts = [
            self._finished(origins[chunk], horizon, drawn, seed, synthetic=False)[:paths]
            for chunk in self.chunks(len(origins), horizon, drawn)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def simulate(self, origin: int, length: int, paths: int, seed: int) -> np.ndarray:
        """Uncalibrated synthetic series [path, step, column] that begin at row `origin`."""
        check_memory(paths, length, self.columns)
        return self._finished(np.array([origin]), length, paths, seed, synthetic=True)[:paths, 0]

    @torch.no_grad()
    def in_model_space(
        self, origins: np.ndarray, horizon: int, paths: int, seed: int, synthetic: bool = False
    ) -> np.ndarray:
        """One chunk's samples before calibration, [path, origin, step, column]."""
        series = self.preprocessed.series
        device = series.values.device
        # Counted from the end, so that the noise does not depend on how much history was given.
        keys = seed, horizon, len(series) - int(origins[0])
        rng = stream(*keys, device=device if device.type == "cuda" else "cpu")
        sample = self.sampler.simulate if synthetic else self.sampler.sample
        samples = np.empty((paths, len(origins), horizon, self.columns))
        rows = torch.tensor(origins, device=device)
        for columns, history in self._histories(rows, horizon, paths):
            batch, _, width = history.values.shape
            floats = batch * self.sampler.floats_per_path(horizon) * width
            at_once = max(16, 4 * _CHUNK_FLOATS * self.sampler.shape.columns // floats)
            for start in range(0, paths, at_once):
                count = min(at_once, paths - start)
                drawn = sample(history, horizon, count, rng).unflatten(1, (len(origins), -1))
                drawn = drawn.transpose(2, 3).flatten(3)  # a collection's members, side by side
                samples[start : start + count, :, :, columns] = drawn.cpu().numpy()
        return samples

    def _finished(
        self, origins: np.ndarray, horizon: int, paths: int, seed: int, synthetic: bool
    ) -> np.ndarray:
        """Calibrated, in the user's units and within the rules; perhaps more paths than asked."""
        samples = self.in_model_space(origins, horizon, paths, seed, synthetic)
        if self.spread is not None and not synthetic:
            samples = np.maximum(rescale_spread(samples, self.spread), self.lowest())
        values, projector = (
            self.preprocessor.decode(samples, origins, self.preprocessed),
            self.preprocessed.projector,
        )
        if projector is None or not np.isfinite(values.sum()):
            return values
        sampler = self.sampler
        joint = not sampler.point_forecast and sampler.conditional
        affordable = values[0].size * LEAST_PATHS <= _MOST_ENSEMBLE_CELLS
        if joint and paths < LEAST_ENSEMBLE and affordable and projector.needs_ensemble(values):
            return self._finished(origins, horizon, LEAST_PATHS, seed, synthetic)
        projector.apply(values, origins, seed, sampler.draws_zeros, joint)
        return self.preprocessor.bounded(values)

    def _histories(
        self, origins: Tensor, horizon: int, paths: int
    ) -> Iterator[tuple[slice, History]]:
        """Each with the columns that it stands for. A collection comes some members at a time."""
        sampler, wide, picked = self.sampler, self.preprocessed.wide, self.preprocessor.picked
        if wide is None:
            history = self.preprocessed.series.history(origins, sampler.context)
            columns = None if picked is None else torch.tensor(picked, device=origins.device)
            yield slice(None), replace(history, columns=columns)
            return
        size = max(1, _CHUNK_FLOATS // (len(origins) * self._floats(horizon, paths)))
        width, ahead = sampler.shape.columns, horizon + sampler.shape.horizon
        for start in range(0, len(wide.codes), size):
            members = torch.arange(start, min(start + size, len(wide.codes)), device=origins.device)
            history = wide.history(origins, members, sampler.context, ahead)
            yield slice(start * width, (start + size) * width), history

    def _floats(self, horizon: int, paths: int) -> int:
        """What the sampler holds for one origin."""
        history = self.sampler.context * (3 * self.sampler.shape.columns + 32)
        return paths * self.sampler.floats_per_path(horizon) + history


def device_of(sampler: Sampler) -> torch.device:
    tensors = [*sampler.parameters(), *sampler.buffers()]
    return tensors[0].device if tensors else torch.device("cpu")


def check_memory(paths: int, steps: int, columns: int) -> None:
    needed, free = paths * steps * columns * _BYTES_PER_SAMPLE, psutil.virtual_memory().available
    if needed > free:
        raise TsganError(
            f"{paths:,} paths × {steps:,} steps × {columns} columns need about "
            f"{needed / 1e9:,.0f} GB of memory, and {free / 1e9:.0f} GB is free. Ask for fewer "
            "paths or steps, or draw them in several calls with different seeds."
        )
