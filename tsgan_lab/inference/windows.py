"""Synthetic windows: independent draws from anywhere in the data's period."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tsgan_lab.data.clock import clock_of
from tsgan_lab.data.collection import Collection
from tsgan_lab.data.features import time_features
from tsgan_lab.data.grid import extended_back, index_after
from tsgan_lab.data.preprocessor import Preprocessed
from tsgan_lab.data.rules.projection import ConstraintProjector
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError, choices
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.forecast import Forecast
from tsgan_lab.inference.predictor import check_memory
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import stream

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RUNS = 64
_LONGEST_RUN = 9000  # unless more is needed to keep windows apart; a year of hours fits
_RUN_CELLS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Windows:
    """Equally likely windows, each with a start of its own."""

    samples: np.ndarray  # [window, step, column], in the data's units
    starts: pd.Index
    columns: list[str]
    attributes: pd.DataFrame | None = None  # of a collection that has any: a row for each window
    _times: pd.Index = field(default_factory=lambda: pd.Index([]))  # holds every window's rows

    def __repr__(self) -> str:
        windows, steps, columns = self.samples.shape
        return f"Windows({windows} windows × {steps} steps × {columns} columns)"

    def to_frame(self) -> pd.DataFrame:
        """The columns `window`, `time`, any attributes, then the series' own."""
        windows, steps, _ = self.samples.shape
        rows = self._times.get_indexer(self.starts)[:, None] + np.arange(steps)
        numbers = np.repeat(np.arange(windows), steps)
        parts = [pd.DataFrame({"window": numbers, "time": self._times[rows.ravel()]})]
        if self.attributes is not None:
            parts.append(self.attributes.iloc[numbers].reset_index(drop=True))
        parts.append(pd.DataFrame(self.samples.reshape(windows * steps, -1), columns=self.columns))
        return pd.concat(parts, axis=1)

    def plot(self, column: str | None = None, ax: "Axes | None" = None, count: int = 12) -> "Axes":
        """The first `count` windows of one column, by default the first."""
        from tsgan_lab.inference.fan import style

        name = self.columns[0] if column is None else column
        if name not in self.columns:
            raise TsganError(f"There is no column {name!r}. {choices(name, self.columns)}")
        with style():
            if ax is None:
                from matplotlib import pyplot

                ax = pyplot.subplots(figsize=(9, 3.6))[1]
            ax.plot(self.samples[:count, :, self.columns.index(name)].T, lw=1.2)
            ax.set(title=name, xlabel="step")
        return ax


@dataclass(frozen=True)
class Times:
    """When each window lies, and whose it is."""

    calendar: Tensor  # [row, feature], from the first training row on
    clock: Tensor  # [row, season + 1], as in `History`
    starts: Tensor  # [window], rows
    places: Tensor  # [window], from 0 at the start of the data's period to 1 at its end
    attributes: Tensor  # [window, attribute feature]


class WindowSampler(Sampler):
    """A sampler that needs no history to draw a window."""

    reads_covariates = True  # the calendar and the clock

    def start_chances(self, clock: Tensor) -> Tensor:
        """[row]: how likely a window is to start on each row of `clock`, up to a factor."""
        return torch.ones(len(clock))

    @abstractmethod
    def windows(self, times: Times, length: int, rng: torch.Generator) -> Tensor:
        """[window, step, column], in model space."""


@torch.no_grad()
def draw_windows(
    fitted: Fitted, count: int, length: int, seed: int, attributes: Mapping[str, Any] | None = None
) -> Windows:
    """From a `WindowSampler`."""
    sampler, preprocessor, collection = (
        fitted.sampler,
        fitted.preprocessor,
        fitted.preprocessor.collection,
    )
    assert isinstance(sampler, WindowSampler)
    names = collection.values if collection else list(preprocessor.columns)
    check_memory(count, length, len(names))
    rows = max(fitted.learnt_rows, preprocessor.grid.rows)
    last = max(0, rows - length)
    index = _period(fitted, last + max(length, 2))
    clock = torch.from_numpy(clock_of(index, preprocessor.grid, preprocessor.seasons))
    calendar = torch.from_numpy(
        time_features(index, preprocessor.grid, preprocessor.seasons, preprocessor.holidays)
    )
    rng = np.random.default_rng([seed, length])
    chances = sampler.start_chances(clock[: last + 1]).double().numpy() + 1e-12
    starts = rng.choice(last + 1, count, p=chances / chances.sum())
    table, codes = _members(collection, attributes, count, rng)

    device = next(sampler.buffers()).device
    places = torch.tensor((starts + min(length, rows) / 2) / rows, dtype=torch.float32)
    parts = calendar, clock, torch.from_numpy(starts), places, torch.from_numpy(codes)
    noise = stream(seed, length, device=device if device.type == "cuda" else "cpu")
    drawn = sampler.windows(Times(*(part.to(device) for part in parts)), length, noise)
    samples = _in_own_units(fitted, drawn.cpu().numpy().astype(float)[None], starts, seed)
    return Windows(samples, index[starts], names, table, index)


def cut_windows(
    fitted: Fitted,
    simulate: Callable[[int, int], Forecast],
    count: int,
    length: int,
    seed: int,
    attributes: Mapping[str, Any] | None = None,
) -> Windows:
    """For any other model: from runs of `simulate(steps, paths)`, a window's length apart."""
    collection = fitted.preprocessor.collection
    names = collection.values if collection else list(fitted.preprocessor.columns)
    check_memory(count, length, len(names))
    members = 1
    if collection is not None:
        members = len(collection.nearest(attributes) if attributes else collection.ids)
    paths = -(-min(count, _RUNS) // members)
    runs = paths * members
    each = -(-count // runs)
    affordable = min(_LONGEST_RUN, _RUN_CELLS // (runs * len(names)), fitted.preprocessor.grid.rows)
    slot = max(3 * length, affordable // each)
    if fitted.covariates and fitted.preprocessor.known_covariates:  # the user must supply each row
        slot = 3 * length
    run = simulate(each * slot, paths)
    series = run.samples.reshape(paths, each * slot, -1, len(names))
    rng = np.random.default_rng([seed, length])
    picks = rng.permutation(runs * each)[:count]
    path, member, place = np.unravel_index(picks, (paths, members, each))
    starts = place * slot + rng.integers(length, slot - length + 1, count)
    samples = series[path[:, None], starts[:, None] + np.arange(length), member[:, None]]
    table = None
    if collection is not None and collection.attributes:
        chosen = collection.nearest(attributes) if attributes else np.arange(members)
        table = collection.table().iloc[chosen[member]].assign(**(attributes or {}))
        table = table.reset_index(drop=True)
    return Windows(samples, run.index[starts], names, table, run.index)


def _period(fitted: Fitted, rows: int) -> pd.Index:
    """`rows` times from the first training row on."""
    tail = fitted.tail.index
    index = extended_back(tail, int(fitted.preprocessor.grid.positions(tail)[0]))
    return index.append(index_after(index, max(1, rows - len(index))))[:rows].rename("time")


def _members(
    collection: Collection | None,
    wanted: Mapping[str, Any] | None,
    count: int,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame | None, np.ndarray]:
    """Each window's attributes, as a table and as features. Those not given come as they occur."""
    if wanted and collection is None:
        raise TsganError(
            "This model has no attributes. Leave them out, or train with "
            "data.collection=true data.attributes=[…]."
        )
    if collection is None or not (collection.attributes or wanted):
        return None, np.zeros((count, 0), np.float32)
    if wanted:
        alike = collection.some(collection.nearest(wanted))
        collection = alike.with_members(alike.ids, alike.table().assign(**wanted))
    picks = rng.integers(len(collection.ids), size=count)
    return collection.table().iloc[picks].reset_index(drop=True), collection.codes()[picks]


def _in_own_units(fitted: Fitted, samples: np.ndarray, starts: np.ndarray, seed: int) -> np.ndarray:
    """samples [1, window, step, column] → [window, step, column], within the rules and bounds."""
    preprocessor, columns = fitted.preprocessor, samples.shape[-1]
    if preprocessor.chain.steps:
        if preprocessor.chain.lookback or preprocessor.collection is not None:
            raise TsganError(
                "Windows have no history or member to undo these model.transforms with. "
                "Train with model.transforms=[]."
            )
        constant = preprocessor.train_range[
            0, preprocessor.train_range[0] == preprocessor.train_range[1]
        ]
        held = np.broadcast_to(constant, (starts.max() + 1, len(constant)))
        encoded = Preprocessed(Series.of(torch.zeros(0, columns)), 0, [], held)
        samples = preprocessor.decode(samples, starts, encoded)
    if preprocessor.rules is not None:
        projector = ConstraintProjector.on(
            preprocessor.rules, np.full((1, columns), np.nan), preprocessor.seasons, 1
        )
        projector.apply(samples[0][:, None], np.array([1]), seed, own_zeros=True, joint=False)
    return np.clip(samples[0], *preprocessor.bounds[:, :columns], out=samples[0])
