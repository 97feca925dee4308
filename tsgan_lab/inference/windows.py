"""Synthetic windows: independent draws from anywhere in the data's period."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tsgan_lab.data.clock import clock_of
from tsgan_lab.data.collection import NO_ATTRIBUTES, Collection
from tsgan_lab.data.features import time_features
from tsgan_lab.data.grid import extended_back, index_after
from tsgan_lab.data.preprocessor import Preprocessed
from tsgan_lab.data.rules.projection import ConstraintProjector
from tsgan_lab.data.transforms.offset import SharedOffset
from tsgan_lab.data.windows import Series
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.attributes import draw_attributes
from tsgan_lab.inference.capabilities import Input
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.forecast import Forecast, column_to_plot
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import stream

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Limits on the simulations that `cut_windows` cuts from. They were chosen by trial. The last two
# are exceeded where the windows need more room.
_MAX_RUNS = 64
_MAX_RUN_LENGTH = 9000  # a year of hours fits
_MAX_CELLS = 20_000_000  # in all runs together
# A slot holds at least a gap of one window's length, the window, and room to shift it.
_MIN_SLOT_WINDOWS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Windows:
    """Equally likely synthetic windows, each with its own start, as `Model.windows` returns them.

    Attributes:
        samples: [window, step, column], in the data's units.
        starts: The first time of each window.
        columns: The name of each column.
        attributes: For a collection that has attributes, a table with a row for each window.

    Examples:
        >>> windows = model.windows(300, length=24)
        >>> windows.samples.shape
        (300, 24, 1)
    """

    samples: np.ndarray
    starts: pd.Index
    columns: list[str]
    attributes: pd.DataFrame | None = None
    _times: pd.Index = field(default_factory=lambda: pd.Index([]))  # a grid that covers them all

    def __repr__(self) -> str:
        windows, steps, columns = self.samples.shape
        return f"Windows({windows} windows × {steps} steps × {columns} columns)"

    def to_frame(self) -> pd.DataFrame:
        """All windows as one long table.

        Returns:
            A row for each window and step, with the columns `window`, `time`, any attributes, then
            the series' own.

        Examples:
            >>> list(windows.to_frame())
            ['window', 'time', 'load']
        """
        windows, steps, _ = self.samples.shape
        rows = self._times.get_indexer(self.starts)[:, None] + np.arange(steps)
        numbers = np.repeat(np.arange(windows), steps)
        parts = [pd.DataFrame({"window": numbers, "time": self._times[rows.ravel()]})]
        if self.attributes is not None:
            parts.append(self.attributes.iloc[numbers].reset_index(drop=True))
        parts.append(pd.DataFrame(self.samples.reshape(windows * steps, -1), columns=self.columns))
        return pd.concat(parts, axis=1)

    def plot(self, column: str | None = None, ax: "Axes | None" = None, count: int = 12) -> "Axes":
        """Draw the first windows of one column as lines.

        Args:
            column: Its name. By default the first column.
            ax: The matplotlib axes to draw on. By default those of a new figure.
            count: The number of windows to draw.

        Returns:
            The axes.

        Raises:
            TsganError: If there is no such column.

        Examples:
            >>> windows.plot("load", count=5).figure.savefig("windows.png")
        """
        from tsgan_lab.inference.fan import new_axes, style

        name = column_to_plot(column, self.columns)
        with style():
            ax = new_axes() if ax is None else ax
            ax.plot(self.samples[:count, :, self.columns.index(name)].T, lw=1.2)
            ax.set(title=name, xlabel="step")
        return ax


@dataclass(frozen=True)
class Times:
    """What a `WindowSampler` is conditioned on: each window's position in time, and attributes."""

    calendar: Tensor  # [row, feature], from the first training row on
    clock: Tensor  # [row, season + 1], as in `History`
    starts: Tensor  # [window]: each one's first row in `calendar` and `clock`
    places: Tensor  # [window]: its midpoint, from 0 at the start of the data to 1 at the end
    attributes: Tensor  # [window, attribute feature]


class WindowSampler(Sampler):
    """A sampler that needs no history to draw a window."""

    reads_covariates = True
    inputs_read: tuple[Input, ...] = ("calendar", "attributes")  # all that `Times` holds

    def start_chances(self, clock: Tensor) -> Tensor:
        """[row]: the unnormalised probability that a window starts on each row of `clock`."""
        return torch.ones(len(clock))

    @abstractmethod
    def windows(self, times: Times, length: int, rng: torch.Generator) -> Tensor:
        """Draw a window for each of `times.starts`: [window, step, column], in model space."""


@torch.no_grad()
def draw_windows(
    fitted: Fitted,
    count: int,
    length: int,
    seed: int,
    attributes: Mapping[str, Any] | None = None,
    at: int | None = None,
) -> Windows:
    """Draw from a `WindowSampler`, at random starts in the data's period, or all `at` one row."""
    sampler, preprocessor = fitted.sampler, fitted.preprocessor
    assert isinstance(sampler, WindowSampler)
    names = preprocessor.value_names
    rows = max(fitted.learnt_rows, preprocessor.grid.rows)
    last_start = max(at or 0, rows - length)
    index = _period(fitted, last_start + max(length, 2))
    clock = torch.from_numpy(clock_of(index, preprocessor.grid, preprocessor.seasons))
    calendar = torch.from_numpy(
        time_features(index, preprocessor.grid, preprocessor.seasons, preprocessor.holidays)
    )
    rng = np.random.default_rng([seed, length])
    chances = sampler.start_chances(clock[: last_start + 1]).double().numpy() + 1e-12
    starts = rng.choice(last_start + 1, count, p=chances / chances.sum())
    starts = starts if at is None else np.full(count, at)
    table, codes = _draw_attributes(preprocessor.collection, attributes, count, rng)

    device = next(sampler.buffers()).device
    places = torch.tensor(
        ((starts + min(length, rows) / 2) / rows).clip(max=1), dtype=torch.float32
    )
    parts = calendar, clock, torch.from_numpy(starts), places, torch.from_numpy(codes)
    noise = stream(seed, length, device=device if device.type == "cuda" else "cpu")
    drawn = sampler.windows(Times(*(part.to(device) for part in parts)), length, noise)
    samples = _to_data_units(fitted, drawn.cpu().numpy().astype(float)[None], starts, seed)
    return Windows(samples, index[starts], names, table, index)


def cut_windows(
    fitted: Fitted,
    simulate: Callable[[int, int], Forecast],
    count: int,
    length: int,
    seed: int,
    attributes: Mapping[str, Any] | None = None,
) -> Windows:
    """Cut windows from long runs of `simulate(steps, paths)`, for a model that needs a history.

    Each run (one path of one member) is split into equal slots. A window takes a slot of its own,
    at a random offset that leaves at least a window's length after the previous slot.
    """
    collection = fitted.preprocessor.collection
    names = fitted.preprocessor.value_names
    members = 1
    if collection is not None:
        members = len(collection.nearest(attributes) if attributes else collection.ids)
    paths = math.ceil(min(count, _MAX_RUNS) / members)
    runs = paths * members
    slots = math.ceil(count / runs)  # in each run
    slot_length = _MIN_SLOT_WINDOWS * length
    # Runs stay as short as possible if the user must supply covariates for every row.
    if not fitted.known_covariates:
        affordable = min(_MAX_RUN_LENGTH, _MAX_CELLS // (runs * len(names)))
        slot_length = max(slot_length, min(affordable, fitted.preprocessor.grid.rows) // slots)
    run = simulate(slots * slot_length, paths)
    series = run.samples.reshape(paths, slots * slot_length, -1, len(names))
    rng = np.random.default_rng([seed, length])
    picks = rng.permutation(runs * slots)[:count]
    path, member, slot = np.unravel_index(picks, (paths, members, slots))
    starts = slot * slot_length + rng.integers(length, slot_length - length + 1, count)
    samples = series[path[:, None], starts[:, None] + np.arange(length), member[:, None]]
    table = None
    if collection is not None and collection.attributes:
        chosen = collection.nearest(attributes) if attributes else np.arange(members)
        table = collection.table().iloc[chosen[member]].assign(**(attributes or {}))
        table = table.reset_index(drop=True)
    return Windows(samples, run.index[starts], names, table, run.index)


def _period(fitted: Fitted, rows: int) -> pd.Index:
    """An index of `rows` times that begins at the first training row."""
    tail = fitted.tail.index
    index = extended_back(tail, int(fitted.preprocessor.grid.positions(tail)[0]))
    return index.append(index_after(index, max(1, rows - len(index))))[:rows].rename("time")


def _draw_attributes(
    collection: Collection | None,
    wanted: Mapping[str, Any] | None,
    count: int,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame | None, np.ndarray]:
    """Draw each window's attributes, as a table and as features [window, attribute feature]."""
    if wanted and collection is None:
        raise TsganError(NO_ATTRIBUTES)
    if collection is None or not (collection.attributes or wanted):
        return None, np.zeros((count, 0), np.float32)
    table = draw_attributes(collection, wanted or {}, count, rng)
    return table, collection.with_members([""] * count, table).codes()


def _to_data_units(
    fitted: Fitted, samples: np.ndarray, starts: np.ndarray, seed: int
) -> np.ndarray:
    """Undo the transforms, and apply the value rules and bounds.

    Takes [1, window, step, column], and returns [window, step, column].
    """
    preprocessor, columns = fitted.preprocessor, samples.shape[-1]
    steps = preprocessor.chain.steps
    if len(steps) == 1 and isinstance(steps[0], SharedOffset):
        samples = samples + steps[0].by
    elif steps:
        if preprocessor.chain.lookback or preprocessor.collection is not None:
            raise TsganError(
                "Windows have no history or member to undo these model.transforms with. "
                "Train with model.transforms=[]."
            )
        low, high = preprocessor.train_range
        constants = low[low == high]
        no_history = Preprocessed(
            Series.of(torch.zeros(0, columns)),
            first_position=0,
            chain_inputs=[np.zeros((0, columns))] * len(preprocessor.chain.steps),
            constants=np.broadcast_to(constants, (starts.max() + 1, len(constants))),
        )
        samples = preprocessor.decode(samples, starts, no_history)
    if preprocessor.rules is not None:
        # The history is one row of gaps, so it breaks no rule.
        gaps = np.full((1, columns), np.nan)
        projector = ConstraintProjector.on(preprocessor.rules, gaps, preprocessor.seasons, 1)
        projector.apply(samples[0][:, None], np.array([1]), seed, own_zeros=True, joint=False)
    return np.clip(samples[0], *preprocessor.bounds[:, :columns], out=samples[0])
