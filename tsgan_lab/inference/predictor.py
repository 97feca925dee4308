"""Draw from any origins of one preprocessed series, in chunks that fit in memory."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tsgan_lab import memory
from tsgan_lab.data.preprocessor import Preprocessed, Preprocessor
from tsgan_lab.data.rules.known import pin_known
from tsgan_lab.data.rules.projection import LEAST_ENSEMBLE
from tsgan_lab.data.windows import History, Members, Purpose
from tsgan_lab.inference.calibration import LEAST_PATHS, rescale_spread
from tsgan_lab.inference.known_cells import conditioned_table, unlikely_cells
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import stream

# The next five bound the sampler's working memory, and were chosen by trial. The split into chunks
# decides which noise a path gets, so changing them changes what a seed draws.
_CHUNK_FLOATS = 12_000_000  # for one chunk of origins or of members
_CALL_FLOATS = 4 * _CHUNK_FLOATS  # above this, a chunk's paths are drawn in several calls
_MIN_PATHS_PER_CALL = 16
_HISTORY_FLOATS_PER_CELL = 3  # an estimate of what a sampler holds for each cell of a history
_HISTORY_FLOATS_PER_ROW = 32  # and, besides that, for each of its rows
# The largest ensemble that is drawn only so that the value rules can preserve its mean.
_MAX_ENSEMBLE_CELLS = 30_000_000
# A sample is held as a double several times: in model space, in the data's units, and in a table or
# a sorted copy.
_BYTES_PER_SAMPLE = 40
# Conditioning on known cells estimates covariances from an ensemble of so many paths and cells.
_CONDITIONED_PATHS, _CONDITIONED_CELLS = (200, 5000), 2_000_000


@dataclass(frozen=True)
class Predictor:
    """A sampler bound to one preprocessed series.

    A draw goes: sample in model space → reconcile → rescale the spread → undo the transforms →
    condition on known cells → apply the value rules → clip to the bounds. An origin is the row
    number of the first step to be drawn.
    """

    sampler: Sampler
    preprocessor: Preprocessor
    preprocessed: Preprocessed
    spread: np.ndarray | None  # calibration factors per lead time
    # If given, raw samples are kept here, so that another `spread` needs no second draw.
    drawn: dict[Hashable, np.ndarray] | None = None
    # The rows that were cut off the series' end. They count for the noise, so that the origins of a
    # backtest do not all get the same.
    later_rows: int = 0
    purpose: Purpose = "paths"  # as in `History`

    @classmethod
    def on(
        cls,
        sampler: Sampler,
        preprocessor: Preprocessor,
        frame: pd.DataFrame,
        covariates: pd.DataFrame,
        ahead: int = 0,
    ) -> "Predictor":
        """Preprocess `frame` for `sampler`. Paths may reach `ahead` rows past its end.

        `covariates` holds either all of the preprocessor's, or just those that `sampler` reads.
        """
        wanted = None
        if sampler.reads_covariates:
            wanted = _with_unread_as_gaps(covariates, sampler, preprocessor)
        preprocessed = preprocessor.encode(
            frame, wanted, ahead + sampler.shape.horizon, sampler.shape.horizon
        )
        return cls(sampler, preprocessor, preprocessed, None).using(sampler)

    def using(self, sampler: Sampler) -> "Predictor":
        """This predictor with another sampler, and with the series moved to that one's device."""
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
        """[column]: the sampler's floor, in model space."""
        lowest, subset = self.sampler.lowest().cpu().numpy(), self.preprocessor.column_subset
        return np.resize(lowest, self.columns) if subset is None else lowest[subset]

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]:
        """Slices of range(origins) that each fit in memory. The number of ranks has no effect."""
        floats = (
            self._floats_per_origin(horizon, paths) * self.columns // self.sampler.shape.columns
        )
        size = max(1, _CHUNK_FLOATS // floats)
        return (slice(start, start + size) for start in range(0, origins, size))

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray:
        """Calibrated forecasts [path, origin, step, column], in the data's units."""
        check_memory(paths, len(origins) * horizon, self.columns)
        needs_ensemble = self.spread is not None or self.sampler.reconciles
        drawn = max(paths, LEAST_PATHS) if needs_ensemble else paths
        parts = [
            self._draw_chunk(origins[chunk], horizon, drawn, seed, synthetic=False)[:paths]
            for chunk in self.chunks(len(origins), horizon, drawn)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def draw_given(
        self, origin: int, known: np.ndarray, paths: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Paths [path, step, column] through `known` [step, column], which is NaN where unknown.

        Also returns which of the known cells are very unlikely, each taken alone.
        """
        count = max(paths, int(np.clip(_CONDITIONED_CELLS // known.size, *_CONDITIONED_PATHS)))
        check_memory(2 * count, *known.shape)
        origins, gaussian = np.array([origin]), replace(self, purpose="conditioning")
        drawn = gaussian._decoded(origins, len(known), count, seed, synthetic=False)
        ensemble, cells = torch.from_numpy(drawn[:, 0]), torch.from_numpy(known.copy())
        width = len(self.preprocessor.value_names) if self.preprocessor.collection else 1
        values = conditioned_table(ensemble, cells, width)[: max(paths, LEAST_PATHS)].numpy().copy()
        if (projector := self.preprocessed.projector) is not None:
            projector.apply(values[:, None], origins, seed, self.sampler.draws_zeros, joint=True)
        pin_known(self.preprocessor.bounded(values), known, projector, origin)
        return values[:paths], unlikely_cells(ensemble, cells).numpy()

    def simulate(self, origin: int, length: int, paths: int, seed: int) -> np.ndarray:
        """Uncalibrated synthetic series [path, step, column] that begin at row `origin`."""
        check_memory(paths, length, self.columns)
        return self._draw_chunk(np.array([origin]), length, paths, seed, synthetic=True)[:paths, 0]

    @torch.no_grad()
    def in_model_space(
        self, origins: np.ndarray, horizon: int, paths: int, seed: int, synthetic: bool = False
    ) -> np.ndarray:
        """The sampler's raw output for one chunk of origins: [path, origin, step, column]."""
        request = origins.tobytes(), horizon, paths, seed, synthetic
        if self.drawn is not None and request in self.drawn:
            return self.drawn[request].astype(float)
        series = self.preprocessed.series
        device = series.values.device
        # The origin is counted from the end, so the noise does not depend on the history's length.
        keys = seed, horizon, len(series) + self.later_rows - int(origins[0])
        rng = stream(*keys, device=device if device.type == "cuda" else "cpu")
        sample = self.sampler.simulate if synthetic else self.sampler.sample
        samples = np.empty((paths, len(origins), horizon, self.columns))
        rows = torch.tensor(origins, device=device)
        for columns, history in self._histories(rows, horizon, paths, self.sampler.context):
            batch, _, width = history.values.shape
            floats = batch * self.sampler.floats_per_path(horizon) * width
            paths_per_call = _CALL_FLOATS * self.sampler.shape.columns // floats
            paths_per_call = max(_MIN_PATHS_PER_CALL, paths_per_call)
            for start in range(0, paths, paths_per_call):
                count = min(paths_per_call, paths - start)
                members = history.members and history.members.part(start)
                part = replace(history, members=members, purpose=self.purpose)
                drawn = sample(part, horizon, count, rng).unflatten(1, (len(origins), -1))
                drawn = drawn.transpose(2, 3).flatten(3)  # a collection's members, side by side
                samples[start : start + count, :, :, columns] = drawn.cpu().numpy()
        if self.sampler.reconciles and not synthetic and self.purpose != "validation":
            chunks = partial(self._histories, rows, horizon, paths, self.sampler.context)
            self.sampler.reconcile(torch.from_numpy(samples), lambda: (h for _, h in chunks()))
        if self.drawn is not None:
            self.drawn[request] = samples.astype(np.float32)  # as the sampler gave them
        return samples

    @torch.no_grad()
    def outlier_chances(self, origin: int, rows: int) -> np.ndarray:
        """[row, column]: `Sampler.outlier_chances` of the `rows` before `origin`."""
        chances = np.zeros((rows, self.columns), np.float32)
        origins = torch.tensor([origin], device=device_of(self.sampler))
        for columns, history in self._histories(origins, 1, 1, rows):
            if (found := self.sampler.outlier_chances(history)) is None:
                break
            chances[:, columns] = found.transpose(0, 1).flatten(1).cpu().numpy()
        return chances

    def _draw_chunk(
        self, origins: np.ndarray, horizon: int, paths: int, seed: int, synthetic: bool
    ) -> np.ndarray:
        """[path, origin, step, column] in the data's units.

        It may return more than `paths`, if the value rules need an ensemble to preserve the mean.
        """
        values = self._decoded(origins, horizon, paths, seed, synthetic)
        projector = self.preprocessed.projector
        if projector is None or not np.isfinite(values.sum()):
            return values
        sampler = self.sampler
        is_ensemble = not sampler.point_forecast and sampler.conditional
        affordable = values[0].size * LEAST_PATHS <= _MAX_ENSEMBLE_CELLS
        if (
            is_ensemble
            and paths < LEAST_ENSEMBLE
            and affordable
            and projector.needs_ensemble(values, origins)
        ):
            return self._draw_chunk(origins, horizon, LEAST_PATHS, seed, synthetic)
        projector.apply(values, origins, seed, sampler.draws_zeros, is_ensemble, self.later_rows)
        return self.preprocessor.bounded(values)

    def _decoded(
        self, origins: np.ndarray, horizon: int, paths: int, seed: int, synthetic: bool
    ) -> np.ndarray:
        """As `_draw_chunk`, before the value rules."""
        samples = self.in_model_space(origins, horizon, paths, seed, synthetic)
        if self.spread is not None and not synthetic:
            rescaled = np.maximum(rescale_spread(samples, self.spread), self.lowest())
            # Paths that are split between two levels have no one centre to be scaled about.
            samples = np.where(self._split(origins, horizon, paths), samples, rescaled)
        return self.preprocessor.decode(samples, origins, self.preprocessed)

    @torch.no_grad()
    def _split(self, origins: np.ndarray, horizon: int, paths: int) -> np.ndarray:
        """[origin, 1, column]: True where only some paths believe the history's last values."""
        split = np.zeros((len(origins), 1, self.columns), bool)
        if type(self.sampler).outlier_chances is Sampler.outlier_chances:
            return split
        rows = torch.tensor(origins, device=self.preprocessed.series.values.device)
        for columns, history in self._histories(rows, horizon, paths, self.sampler.context):
            if (chances := self.sampler.outlier_chances(history)) is not None:
                in_doubt = ((chances > 0) & (chances < 1)).any(1)
                split[:, 0, columns] = in_doubt.reshape(len(origins), -1).cpu().numpy()
        return split

    def _histories(
        self, origins: Tensor, horizon: int, paths: int, context: int
    ) -> Iterator[tuple[slice, History]]:
        """Yield (output columns, their history). A collection comes in chunks of members."""
        sampler, wide, subset = (
            self.sampler,
            self.preprocessed.wide,
            self.preprocessor.column_subset,
        )
        if wide is None:
            history = self.preprocessed.series.history(origins, context)
            columns = None if subset is None else torch.tensor(subset, device=origins.device)
            yield slice(None), replace(history, columns=columns)
            return
        size = max(1, _CHUNK_FLOATS // (len(origins) * self._floats_per_origin(horizon, paths)))
        width, ahead = sampler.shape.columns, horizon + sampler.shape.horizon
        whole = Members(wide.groups, len(wide.groups.unique()), shared={})
        for start in range(0, len(wide.codes), size):
            members = torch.arange(start, min(start + size, len(wide.codes)), device=origins.device)
            history = wide.history(origins, members, context, ahead)
            history = replace(history, members=replace(whole, groups=wide.groups[members]))
            yield slice(start * width, (start + size) * width), history

    def _floats_per_origin(self, horizon: int, paths: int) -> int:
        """An estimate of the sampler's working memory for one origin, in numbers."""
        per_row = _HISTORY_FLOATS_PER_CELL * self.sampler.shape.columns + _HISTORY_FLOATS_PER_ROW
        return paths * self.sampler.floats_per_path(horizon) + self.sampler.context * per_row


def covariates_read(sampler: Sampler, preprocessor: Preprocessor) -> tuple[str, ...]:
    """The names of the covariates that `sampler` reads, the known ones first."""
    known = preprocessor.known_covariates if sampler.reads_input("known_covariates") else ()
    past = preprocessor.past_covariates if sampler.reads_input("past_covariates") else ()
    return known + past


def _with_unread_as_gaps(
    covariates: pd.DataFrame, sampler: Sampler, preprocessor: Preprocessor
) -> pd.DataFrame:
    """The table with a column for every covariate, since a sampler finds its own by position."""
    collection = preprocessor.collection
    members = len(collection.ids) if collection and collection.own_covariates else 1
    is_read = np.isin(preprocessor.covariates, covariates_read(sampler, preprocessor))
    is_read = np.tile(is_read, members)
    if covariates.shape[1] == len(is_read):
        return covariates
    by_position = covariates.set_axis(np.flatnonzero(is_read), axis=1)
    return by_position.reindex(columns=range(len(is_read)))


def device_of(sampler: Sampler) -> torch.device:
    tensors = [*sampler.parameters(), *sampler.buffers()]
    return tensors[0].device if tensors else torch.device("cpu")


def check_memory(paths: int, steps: int, columns: int, what: str = "paths") -> None:
    """Refuse a request whose samples would not fit in the free memory."""
    memory.require(
        paths * steps * columns * _BYTES_PER_SAMPLE,
        f"{paths:,} {what} × {steps:,} steps × {columns} columns",
        f"Ask for fewer {what} or steps, or draw them in several calls with different seeds.",
    )
