"""A Gaussian copula of whole windows: the rival that needs no training.

Values become normal scores, with a table for each hour where there is a season. The scores are a
stationary Gaussian process with the data's covariances at every lag within a window. That is the
copula of the flattened window, written as an autoregression, so that it also goes on for ever.
"""

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.windows import Times, WindowSampler
from tsgan_lab.methods.windowgan.backbone import Table, aged_clock
from tsgan_lab.methods.windowgan.drawing import kept_rows
from tsgan_lab.methods.windowgan.filling import fill
from tsgan_lab.methods.windowgan.fitting import matrix_power
from tsgan_lab.methods.windowgan.quantiles import Quantiles, middle_score
from tsgan_lab.randomness import normal, stream

_MOST_CELLS = 1000  # that a row is regressed on; a wide or long window gets fewer lags
_ROWS_PER_CELL = 4
_ANY_SCORE = 12.0  # a range of scores this wide tells nothing


@GENERATORS.register("copula")
class Copula(WindowSampler):
    draws_zeros = True
    trains_on_all_rows = True
    local = True

    aged: Tensor
    start: Tensor  # [cell, cell]: the root of the covariance of a window's first rows
    slopes: Tensor  # [cell, column]
    root: Tensor  # [column, column], of the errors' covariance

    def __init__(self, shape: Shape) -> None:
        cells = min(_MOST_CELLS, shape.train_rows * max(1, shape.members) // _ROWS_PER_CELL)
        super().__init__(shape, max(1, min(shape.horizon - 1, cells // shape.columns)))
        self.kept_rows = kept_rows(shape)
        self.quantiles = Quantiles()
        for name in ("aged", "start", "slopes", "root"):
            self.register_buffer(name, torch.zeros(0))

    @property
    def least_context(self) -> int:
        return 1

    def initialise(self, train: Series) -> None:
        table = Table.of(train, self.shape)
        self.aged = torch.tensor(table.is_aged(self.shape.horizon))
        clock = (
            aged_clock(table.clock, table.ages, self.shape.horizon) if self.aged else table.clock
        )
        self.quantiles.fit(table.values, table.seen, clock)
        low, high = self.quantiles.scores(table.values, clock)
        # Random scores for a night's zeros would dilute the day's correlations.
        told = table.seen & (high - low < _ANY_SCORE)
        scores = fill(low, high, told, torch.zeros_like(table.firsts), stream(0))
        scores = scores / scores.square().mean(0).sqrt().clamp(min=1e-6)
        covariance = self._covariance(scores, table)
        past = self.context * self.shape.columns
        self.start = matrix_power(covariance[:past, :past], 0.5)
        slopes = torch.linalg.solve(covariance[:past, :past], covariance[:past, past:])
        self.root = matrix_power(covariance[past:, past:] - covariance[past:, :past] @ slopes, 0.5)
        self.slopes = slopes.float().contiguous()

    def windows(self, times: Times, length: int, rng: torch.Generator) -> Tensor:
        first = normal((len(times.starts), len(self.start)), self.start, rng) @ self.start
        scores = self._continued(first.unflatten(1, (self.context, -1)), length - self.context, rng)
        steps = torch.arange(length, device=first.device)
        clock = self._clock(times.clock[times.starts[:, None] + steps], steps)
        return self.quantiles.values(scores[:, :length], clock)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        assert history.clock is not None
        steps = torch.arange(-self.context, horizon, device=history.origins.device)
        clock = history.clock[(history.origins[:, None] + steps).clamp(min=0)]
        ages = steps + history.mask.any(2).cummax(1).values.sum(1, keepdim=True)
        before, ahead = self._clock(clock, ages).split([self.context, horizon], 1)
        ranges = self.quantiles.scores(history.values.flatten(0, 1), before.flatten(0, 1))
        known = history.mask.cummax(1).values
        scores = middle_score(*ranges).view_as(history.values) * known
        drawn = self._continued(scores.repeat(paths, 1, 1), horizon, rng)[:, self.context :]
        return self.quantiles.values(drawn.unflatten(0, (paths, -1)), ahead)

    def floats_per_path(self, horizon: int) -> int:
        return (12 * horizon + 2 * self.context) * self.shape.columns

    def _clock(self, clock: Tensor, ages: Tensor) -> Tensor:
        return aged_clock(clock, ages, self.shape.horizon) if self.aged else clock

    def _continued(self, scores: Tensor, steps: int, rng: torch.Generator) -> Tensor:
        errors = normal((len(scores), max(0, steps), len(self.root)), scores, rng) @ self.root
        scores = torch.cat([scores, errors], 1)
        for step in range(steps):
            scores[:, self.context + step] += (
                scores[:, step : self.context + step].flatten(1) @ self.slopes
            )
        return scores

    def _covariance(self, scores: Tensor, table: Table) -> Tensor:
        """Of `context + 1` rows. Padding each series with zeros makes the process stable."""
        lags, columns = self.context, scores.shape[1]
        scores, blocks = scores.double(), []
        for lag in range(lags + 1):
            same = (table.ages[lag:] >= lag)[:, None]
            products = (scores[: len(scores) - lag] * same).T @ scores[lag:]
            # Short members would lose their long lags to the padding.
            blocks.append(products / (same.sum().clamp(min=1) if self.aged else len(scores)))
        by_lag = torch.stack(blocks)
        apart = torch.arange(lags + 1) - torch.arange(lags + 1)[:, None]
        grid = torch.where(
            (apart >= 0)[..., None, None], by_lag[apart.abs()], by_lag[apart.abs()].mT
        )
        covariance = grid.transpose(1, 2).reshape((lags + 1) * columns, -1)
        # Short members can leave it indefinite. Adding to the diagonal keeps it stationary.
        shift = 1e-6 + 1.05 * (-torch.linalg.eigvalsh(covariance)[0]).clamp(min=0)
        return (covariance + shift * torch.eye(len(covariance))) / (1 + shift)
