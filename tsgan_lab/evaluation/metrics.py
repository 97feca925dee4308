"""Scores as torchmetrics metrics, updated with one `Outcome` per chunk. Gaps are never scored."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric

from tsgan_lab import parallel
from tsgan_lab.evaluation.outcome import Outcome

LEVELS = (0.6, 0.7, 0.8, 0.9, 0.95)
PINBALL_LEVELS = tuple(np.arange(1, 20) / 20)


class Mean(Metric):
    """A total over a count. Subclasses say what to add; both sum over chunks and ranks."""

    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self, shape: Sequence[int] = ()) -> None:
        # Torchmetrics would sum over any process group, also one that is the caller's own.
        super().__init__(distributed_available_fn=lambda: parallel.world_size() > 1)
        for name in ("total", "count"):
            self.add_state(name, torch.zeros(tuple(shape), dtype=torch.float64), "sum")

    def add(
        self,
        values: np.ndarray,
        counted: np.ndarray | np.bool,
        axis: tuple[int, ...] | None = None,
        slots: slice | None = None,
    ) -> None:
        where = ... if slots is None else slots
        counted = np.broadcast_to(counted, values.shape)
        self.total[where] += torch.as_tensor(np.where(counted, values, 0).sum(axis))
        self.count[where] += torch.as_tensor(counted.sum(axis))

    def compute(self) -> Tensor:
        return self.total / self.count


class CRPS(Mean):
    """Fair CRPS, in units of `scale` [column]."""

    def __init__(self, scale: np.ndarray | float = 1.0) -> None:
        super().__init__()
        self.scale = scale

    def update(self, outcome: Outcome) -> None:
        self.add(outcome.crps / self.scale, outcome.observed)


class CRPSAlong(Mean):
    """CRPS for each origin (axis 0), step (1) or column (2), of which there are `size`."""

    def __init__(self, axis: int, size: int, scale: np.ndarray | float = 1.0) -> None:
        super().__init__([size])
        self.axis, self.scale = axis, scale

    def update(self, outcome: Outcome) -> None:
        others = tuple(axis for axis in range(3) if axis != self.axis)
        slots = outcome.slots if self.axis == 0 else None
        self.add(outcome.crps / self.scale, outcome.observed, others, slots)


class CRPSOfSum(Mean):
    """CRPS of the sum over the observed columns, which tests their dependence."""

    def __init__(self, scale: np.ndarray | float = 1.0) -> None:
        super().__init__()
        self.scale = scale

    def update(self, outcome: Outcome) -> None:
        weights = np.ones(outcome.truth.shape[-1]) / self.scale
        summed = Outcome(outcome.errors @ weights[:, None], np.zeros((*outcome.truth.shape[:2], 1)))
        self.add(summed.crps[..., 0], outcome.observed.any(-1))


class EnergyScore(Mean):
    """Fair energy score of each whole path, over its observed cells."""

    def update(self, outcome: Outcome) -> None:
        errors = torch.from_numpy(outcome.errors).flatten(2).transpose(0, 1)  # [origin, path, cell]
        paths = errors.shape[1]
        if errors.shape[2] == 1:
            scores = outcome.crps[:, 0, 0]
        else:
            centred = errors - errors.mean(1, keepdim=True)
            apart = torch.cdist(centred, centred).sum((1, 2)) / max(1, paths * (paths - 1))
            scores = (errors.norm(dim=2).mean(1) - apart / 2).numpy()
        self.add(scores, outcome.observed.any((1, 2)))


class VariogramScore(Mean):
    """Order ½, as a mean per pair of a path's cells: all pairs, or a fixed draw of `most`."""

    most = 300

    def update(self, outcome: Outcome) -> None:
        truth = outcome.truth.reshape(len(outcome.truth), -1)
        samples = outcome.samples.reshape(len(outcome.samples), *truth.shape)
        cells = truth.shape[1]
        if cells * (cells - 1) / 2 <= self.most:
            first, second = np.triu_indices(cells, 1)
        else:
            rng = np.random.default_rng(0)
            first = rng.integers(cells, size=self.most)
            second = (first + rng.integers(1, cells, size=self.most)) % cells
        real = np.sqrt(np.abs(truth[:, first] - truth[:, second]))
        # Path by path: all pairs of all paths at once would be tens of megabytes.
        drawn = sum(np.sqrt(np.abs(path[:, first] - path[:, second])) for path in samples)
        drawn = drawn / len(samples)
        self.add((real - drawn) ** 2, ~np.isnan(real))


class Pinball(Mean):
    """The pinball loss, averaged over `levels`."""

    def __init__(self, levels: Sequence[float] = PINBALL_LEVELS) -> None:
        super().__init__()
        self.levels = levels

    def update(self, outcome: Outcome) -> None:
        for level in self.levels:
            error = outcome.quantile_error(level)
            self.add(np.maximum(-level * error, (1 - level) * error), outcome.observed)


class Coverage(Mean):
    """The share of values inside the central interval of each of `LEVELS`."""

    def __init__(self) -> None:
        super().__init__([len(LEVELS)])

    def update(self, outcome: Outcome) -> None:
        covered = np.stack([outcome.covered(level) for level in LEVELS], -1)
        self.add(covered, outcome.observed[..., None], (0, 1, 2))


class CoverageSAD(Coverage):
    """The sum of |coverage - level|."""

    def compute(self) -> Tensor:
        return (super().compute() - torch.tensor(LEVELS, dtype=torch.float64)).abs().sum()


class CoverageAlong(Mean):
    """Coverage for each origin (axis 0) or step (1): [size, level]."""

    def __init__(self, axis: int, size: int) -> None:
        super().__init__([size, len(LEVELS)])
        self.axis = axis

    def update(self, outcome: Outcome) -> None:
        covered = np.stack([outcome.covered(level) for level in LEVELS], -1)
        slots = outcome.slots if self.axis == 0 else None
        self.add(covered, outcome.observed[..., None], (1 - self.axis, 2), slots)


class IntervalWidth(Mean):
    def __init__(self, level: float = 0.9) -> None:
        super().__init__()
        self.level = level

    def update(self, outcome: Outcome) -> None:
        low, high = outcome.interval_errors(self.level)
        self.add(high - low, outcome.observed)


class SpreadOverError(Mean):
    """The ensemble's sd over its mean's RMSE, in units of `scale`: 1 if honest, 0 if collapsed."""

    def __init__(self, scale: np.ndarray | float = 1.0) -> None:
        super().__init__([2])
        self.scale = scale

    def update(self, outcome: Outcome) -> None:
        squares = np.stack([outcome.errors.var(0), outcome.mean_error**2]) / self.scale**2
        self.add(squares, outcome.observed, (1, 2, 3))

    def compute(self) -> Tensor:
        return (self.total[0] / self.total[1]).sqrt()


class HistogramKL(Mean):
    """KL(real ‖ generated) of the pooled values, in 80 bins from `low` to `high` [column].

    Two more bins take what falls outside. Half a count is added to each generated bin, so that
    an empty one gives a large figure and not infinity.
    """

    bins = 80

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        super().__init__([2, self.bins + 2])
        self.low = low
        self.width = np.where(high > low, high - low, 1.0) * (1 + 1e-9) / self.bins

    def update(self, outcome: Outcome) -> None:
        for row, values in enumerate((outcome.truth[None], outcome.samples[:20])):
            bins = np.floor((values - self.low) / self.width)[:, outcome.observed]
            bins = np.nan_to_num(bins, nan=-1).clip(-1, self.bins).astype(int) + 1
            self.total[row] += torch.from_numpy(np.bincount(bins.ravel(), minlength=self.bins + 2))

    def compute(self) -> Tensor:
        real, drawn = self.total[0], self.total[1] + 0.5
        real, drawn = real / real.sum(), drawn / drawn.sum()
        return (torch.xlogy(real, real) - real * drawn.log()).sum()
