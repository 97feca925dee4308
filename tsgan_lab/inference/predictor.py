"""A model set on one series, drawing from any of its rows in chunks that fit in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import psutil
import torch

from tsgan_lab.data.encoder import Encoded, Encoder
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.calibration import LEAST_PATHS, rescale_spread
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import stream

_CHUNK_FLOATS = 12_000_000
# Model space, the user's units, and a table or a sorted copy, each in doubles.
_BYTES_PER_SAMPLE = 40


@dataclass(frozen=True)
class Predictor:
    sampler: Sampler
    encoder: Encoder
    encoded: Encoded
    spread: np.ndarray | None  # calibration factors per lead time

    @classmethod
    def on(
        cls,
        sampler: Sampler,
        encoder: Encoder,
        frame: pd.DataFrame,
        covariates: pd.DataFrame,
        ahead: int = 0,
    ) -> "Predictor":
        """`ahead` is how far past the end of `frame` paths will be drawn."""
        wanted = covariates if sampler.reads_covariates else None
        encoded = encoder.encode(frame, wanted, ahead + sampler.shape.horizon)
        return cls(sampler, encoder, encoded, None).using(sampler)

    def using(self, sampler: Sampler) -> "Predictor":
        """The same series for other weights, on their device."""
        tensors = [*sampler.parameters(), *sampler.buffers()]
        series = self.encoded.series.to(tensors[0].device if tensors else "cpu")
        return replace(self, sampler=sampler, encoded=replace(self.encoded, series=series))

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]:
        """Slices of a list of origins. They never depend on the number of ranks."""
        history = self.sampler.context * (3 * self.sampler.shape.columns + 32)
        size = max(1, _CHUNK_FLOATS // (paths * self.sampler.floats_per_path(horizon) + history))
        return (slice(start, start + size) for start in range(0, origins, size))

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray:
        """Forecasts [path, origin, step, column] in the user's units. Origins are row numbers."""
        check_memory(paths, len(origins) * horizon, self.sampler.shape.columns)
        drawn = paths if self.spread is None else max(paths, LEAST_PATHS)
        parts = []
        for chunk in self.chunks(len(origins), horizon, drawn):
            samples = self.in_model_space(origins[chunk], horizon, drawn, seed)
            if self.spread is not None:
                samples = rescale_spread(samples, self.spread)[:paths]
                samples = np.maximum(samples, self.sampler.lowest().cpu().numpy())
            parts.append(self.encoder.decode(samples, origins[chunk], self.encoded))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def simulate(self, origin: int, length: int, paths: int, seed: int) -> np.ndarray:
        """Uncalibrated synthetic series [path, step, column] that begin at row `origin`."""
        check_memory(paths, length, self.sampler.shape.columns)
        origins = np.array([origin])
        samples = self.in_model_space(origins, length, paths, seed, synthetic=True)
        return self.encoder.decode(samples, origins, self.encoded)[:, 0]

    @torch.no_grad()
    def in_model_space(
        self, origins: np.ndarray, horizon: int, paths: int, seed: int, synthetic: bool = False
    ) -> np.ndarray:
        """One chunk's samples before calibration, [path, origin, step, column]."""
        series = self.encoded.series
        device = series.values.device
        history = series.history(torch.tensor(origins, device=device), self.sampler.context)
        # Counted from the end, so that the noise does not depend on how much history was given.
        keys = seed, horizon, len(series) - int(origins[0])
        rng = stream(*keys, device=device if device.type == "cuda" else "cpu")
        sample = self.sampler.simulate if synthetic else self.sampler.sample
        at_once = max(
            16, 4 * _CHUNK_FLOATS // (len(origins) * self.sampler.floats_per_path(horizon))
        )
        samples = np.empty((paths, len(origins), horizon, self.sampler.shape.columns))
        for start in range(0, paths, at_once):
            count = min(at_once, paths - start)
            samples[start : start + count] = sample(history, horizon, count, rng).cpu().numpy()
        return samples


def check_memory(paths: int, steps: int, columns: int) -> None:
    needed, free = paths * steps * columns * _BYTES_PER_SAMPLE, psutil.virtual_memory().available
    if needed > free:
        raise TsganError(
            f"{paths:,} paths × {steps:,} steps × {columns} columns need about "
            f"{needed / 1e9:,.0f} GB of memory, and {free / 1e9:.0f} GB is free. Ask for fewer "
            "paths or steps, or draw them in several calls with different seeds."
        )
