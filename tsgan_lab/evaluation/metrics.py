"""Probabilistic scores as torchmetrics metrics, updated with one `Outcome` per chunk of origins.

x_1, …, x_M are the sampled paths and y is the truth. Unless its docstring says otherwise, a score
is a scalar: the mean over the observed cells. Gaps are never scored. `scale` is a number or an
array [column] that the errors are divided by.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric

from tsgan_lab import parallel
from tsgan_lab.evaluation.outcome import LEVELS, Outcome

PINBALL_LEVELS = tuple(np.arange(1, 20) / 20)  # 0.05, 0.10, …, 0.95
ORIGIN_AXIS, STEP_AXIS, COLUMN_AXIS = _CELL_AXES = (0, 1, 2)  # of `Outcome.truth`

_MAX_VARIOGRAM_PAIRS = 300  # bounds the cost, which is otherwise quadratic in a path's cells
_HISTOGRAM_BINS = 80
_HISTOGRAM_PATHS = 20  # only so many paths are binned, to bound the cost
PSEUDO_COUNT = 0.5  # added to each generated bin, so that an empty one keeps a KL finite


class Mean(Metric):
    """The base of all scores: a running total over a count, each summed over chunks and ranks."""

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
        mask: np.ndarray | np.bool,
        axis: tuple[int, ...] | None = None,
        into: slice | None = None,
    ) -> None:
        """Add `values` where `mask` is true, summed over `axis`, to the state's slice `into`."""
        where = ... if into is None else into
        mask = np.broadcast_to(mask, values.shape)
        self.total[where] += torch.as_tensor(np.where(mask, values, 0).sum(axis))
        self.count[where] += torch.as_tensor(mask.sum(axis))

    def compute(self) -> Tensor:
        return self.total / self.count


class CRPS(Mean):
    """The continuous ranked probability score (Matheson and Winkler 1976).

        CRPS = E|X − y| − ½ E|X − X′|

    `Outcome.crps` gives the estimator, which is the fair one.
    """

    def __init__(self, scale: np.ndarray | float = 1.0) -> None:
        super().__init__()
        self.scale = scale

    def update(self, outcome: Outcome) -> None:
        self.add(outcome.crps / self.scale, outcome.observed)


class CRPSAlong(Mean):
    """The mean CRPS of each origin, step or column, as `axis` says. Returns [size]."""

    def __init__(self, axis: int, size: int, scale: np.ndarray | float = 1.0) -> None:
        super().__init__([size])
        self.axis, self.scale = axis, scale

    def update(self, outcome: Outcome) -> None:
        others = tuple(axis for axis in _CELL_AXES if axis != self.axis)
        into = outcome.origin_slice if self.axis == ORIGIN_AXIS else None
        self.add(outcome.crps / self.scale, outcome.observed, others, into)


class CRPSOfSum(Mean):
    """The CRPS of the sum over columns, which tests their dependence (Salinas et al. 2019).

        CRPS(Σ_c x_c / scale_c, Σ_c y_c / scale_c)

    The sums run over the observed columns c, and the fair estimates are averaged over origins and
    steps. Unlike in the paper, the result is not divided by the size of the truth.
    """

    def __init__(self, scale: np.ndarray | float = 1.0) -> None:
        super().__init__()
        self.scale = scale

    def update(self, outcome: Outcome) -> None:
        weights = np.ones(outcome.truth.shape[-1]) / self.scale
        summed = Outcome(outcome.errors @ weights[:, None], np.zeros((*outcome.truth.shape[:2], 1)))
        self.add(summed.crps[..., 0], outcome.observed.any(-1))


class EnergyScore(Mean):
    """The energy score of whole paths (Gneiting and Raftery 2007), by the fair estimator.

        ES = 1/M Σ_m ‖x_m − y‖ − 1/(2M(M − 1)) Σ_m Σ_k ‖x_m − x_k‖

    The Euclidean norm runs over a path's observed steps and columns. The mean is over origins.
    """

    def update(self, outcome: Outcome) -> None:
        errors = torch.from_numpy(outcome.errors).flatten(2).transpose(0, 1)  # [origin, path, cell]
        paths = errors.shape[1]
        if errors.shape[2] == 1:
            scores = outcome.crps[:, 0, 0]
        else:
            centred = errors - errors.mean(1, keepdim=True)
            pairwise = torch.cdist(centred, centred).sum((1, 2)) / max(1, paths * (paths - 1))
            scores = (errors.norm(dim=2).mean(1) - pairwise / 2).numpy()
        self.add(scores, outcome.observed.any((1, 2)))


class VariogramScore(Mean):
    """The variogram score of order ½ (Scheuerer and Hamill 2015), which tests dependence.

        VS = mean over pairs (i, j) of (|y_i − y_j|^½ − 1/M Σ_m |x_mi − x_mj|^½)²

    i and j are observed cells of one path. The paper sums over all pairs. This is a mean over
    origins and pairs, and a large path has a fixed random sample of `_MAX_VARIOGRAM_PAIRS` pairs.
    """

    def update(self, outcome: Outcome) -> None:
        truth = outcome.truth.reshape(len(outcome.truth), -1)
        samples = outcome.samples.reshape(len(outcome.samples), *truth.shape)
        cells = truth.shape[1]
        if cells * (cells - 1) / 2 <= _MAX_VARIOGRAM_PAIRS:
            first, second = np.triu_indices(cells, 1)
        else:
            rng = np.random.default_rng(0)
            first = rng.integers(cells, size=_MAX_VARIOGRAM_PAIRS)
            second = (first + rng.integers(1, cells, size=_MAX_VARIOGRAM_PAIRS)) % cells
        real = np.sqrt(np.abs(truth[:, first] - truth[:, second]))
        # Path by path: all pairs of all paths at once would be tens of megabytes.
        drawn = sum(np.sqrt(np.abs(path[:, first] - path[:, second])) for path in samples)
        drawn = drawn / len(samples)
        self.add((real - drawn) ** 2, ~np.isnan(real))


class Pinball(Mean):
    """The pinball loss (Koenker and Bassett 1978), averaged over `levels` as well as cells.

        L = max(τ (y − q), (τ − 1) (y − q))

    q is the samples' quantile at the level τ, from `Outcome.quantile_error`.
    """

    def __init__(self, levels: Sequence[float] = PINBALL_LEVELS) -> None:
        super().__init__()
        self.levels = levels

    def update(self, outcome: Outcome) -> None:
        for level in self.levels:
            error = outcome.quantile_error(level)
            self.add(np.maximum(-level * error, (1 - level) * error), outcome.observed)


class Coverage(Mean):
    """The share of cells with q((1 − p)/2) ≤ y ≤ q((1 + p)/2), for each p of `LEVELS`.

    q is the samples' quantile function, from `Outcome.quantile_error`. Returns [level].
    """

    def __init__(self) -> None:
        super().__init__([len(LEVELS)])

    def update(self, outcome: Outcome) -> None:
        self.add(outcome.covered_by_level, outcome.observed[..., None], _CELL_AXES)


class CoverageSAD(Coverage):
    """The sum of absolute deviations Σ_p |coverage(p) − p| over `LEVELS`. 0 is perfect."""

    def compute(self) -> Tensor:
        return (super().compute() - torch.tensor(LEVELS, dtype=torch.float64)).abs().sum()


class CoverageAlong(Mean):
    """The `Coverage` of each origin or step, as `axis` says. Returns [size, level]."""

    def __init__(self, axis: int, size: int) -> None:
        super().__init__([size, len(LEVELS)])
        self.axis = axis

    def update(self, outcome: Outcome) -> None:
        others = tuple(axis for axis in _CELL_AXES if axis != self.axis)
        into = outcome.origin_slice if self.axis == ORIGIN_AXIS else None
        self.add(outcome.covered_by_level, outcome.observed[..., None], others, into)


class IntervalWidth(Mean):
    """The width of the central interval, q((1 + level)/2) − q((1 − level)/2)."""

    def __init__(self, level: float = 0.9) -> None:
        super().__init__()
        self.level = level

    def update(self, outcome: Outcome) -> None:
        low, high = outcome.interval_errors(self.level)
        self.add(high - low, outcome.observed)


class SpreadOverError(Mean):
    """The spread-skill ratio: about 1 for a calibrated ensemble, and 0 for a collapsed one.

        √(Σ_cells var_m(x_m) / Σ_cells (mean_m(x_m) − y)²)

    The variance divides by M, and there is no correction for a small ensemble.
    """

    def __init__(self, scale: np.ndarray | float = 1.0) -> None:
        super().__init__([2])
        self.scale = scale

    def update(self, outcome: Outcome) -> None:
        squares = np.stack([outcome.errors.var(0), outcome.mean_error**2]) / self.scale**2
        self.add(squares, outcome.observed, (1, 2, 3))

    def compute(self) -> Tensor:
        variance, squared_error = self.total
        return (variance / squared_error).sqrt()


class HistogramKL(Mean):
    """The Kullback-Leibler divergence between the histograms of real and generated values.

        KL = Σ_b p_b log(p_b / q_b)

    p and q are the shares of real and of generated values in bin b, pooled over all cells. Each
    column has `_HISTOGRAM_BINS` equal bins from `low` to `high` [column], and two more for values
    outside them. Each generated bin gets `PSEUDO_COUNT` more.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        super().__init__([2, _HISTOGRAM_BINS + 2])  # [real or generated, bin]
        self.low = low
        # A hair wider, so that `high` itself falls in the last inner bin.
        self.width = np.where(high > low, high - low, 1.0) * (1 + 1e-9) / _HISTOGRAM_BINS

    def update(self, outcome: Outcome) -> None:
        for side, values in enumerate((outcome.truth[None], outcome.samples[:_HISTOGRAM_PATHS])):
            bins = np.floor((values - self.low) / self.width)[:, outcome.observed]
            bins = np.nan_to_num(bins, nan=-1).clip(-1, _HISTOGRAM_BINS).astype(int) + 1
            counts = np.bincount(bins.ravel(), minlength=_HISTOGRAM_BINS + 2)
            self.total[side] += torch.from_numpy(counts)

    def compute(self) -> Tensor:
        real, drawn = self.total
        drawn = drawn + PSEUDO_COUNT
        real, drawn = real / real.sum(), drawn / drawn.sum()
        return (torch.xlogy(real, real) - real * drawn.log()).sum()
