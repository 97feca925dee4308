"""A Gaussian copula of whole windows: WindowGAN's rival that needs no training.

Values become normal scores z, with a table for each hour where there is a season. The scores are a
stationary Gaussian process with the data's covariances at every lag within a window. That is the
copula of the flattened window, written as an autoregression so that it can go on for any length:

    z_t = [z_(t−L), …, z_(t−1)] B + n_t R,    B = Σ_pp⁻¹ Σ_pn,    R² = Σ_nn − Σ_np B

Σ is the covariance of L + 1 rows, split into the L past rows (p) and the next one (n), and n_t is
white noise. A window's first L rows are drawn from Σ_pp. All this holds for z_t less the effect of
any holidays and known covariates (covariates.py), and less a linear function of any attributes.
"""

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.windows import Times, WindowSampler
from tsgan_lab.methods.baselines.known_effects import carried_forward
from tsgan_lab.methods.windowgan.covariates import CalendarEffects, CovariateEffects
from tsgan_lab.methods.windowgan.numerics import affine, matrix_power, ridge_with_intercept
from tsgan_lab.methods.windowgan.population import Population
from tsgan_lab.methods.windowgan.table import Table, age_clock, ages_at, kept_rows, split_features
from tsgan_lab.methods.windowgan.transform.imputation import impute
from tsgan_lab.methods.windowgan.transform.normal_scores import NormalScores
from tsgan_lab.randomness import normal, stream

# L is the window's length less one, unless that gives more regressors than this, or fewer rows for
# each of them than this.
_MAX_REGRESSORS, _ROWS_PER_REGRESSOR = 1000, 4
_ATTRIBUTE_RIDGE = 1e-3
_SHIFT_MARGIN = 1.05  # the diagonal is raised by this times the most negative eigenvalue


@GENERATORS.register("copula")
class Copula(WindowSampler):
    """Its `context` is the number of lags, L.

    Args:
        shape: The sizes of the data.
        regression: Whether a regression reads any holidays and known covariates (covariates.py).
        pooled: Whether a collection's members are scaled and pooled (population.py).
            Only then does it read attributes.
    """

    draws_zeros = True
    trains_on_all_rows = True
    local = True

    by_age: Tensor  # True if the members are so short that a row's age replaces the seasons
    initial_root: Tensor  # [lag × column, lag × column]: the root of Σ_pp
    slopes: Tensor  # B [lag × column, column]
    root: Tensor  # R [column, column]
    shifts: Tensor  # [1 + attribute, column]: of the scores, by attributes; with a `Population`

    def __init__(self, shape: Shape, regression: bool = False, pooled: bool = False) -> None:
        rows = shape.train_rows * max(1, shape.members)
        regressors = min(_MAX_REGRESSORS, rows // _ROWS_PER_REGRESSOR)
        super().__init__(shape, max(1, min(shape.horizon - 1, regressors // shape.columns)))
        self.kept_rows = kept_rows(shape, pooled)
        self.normal_scores = NormalScores()
        self.effects = covariate_effects(shape) if regression else None
        self.inputs_read = ("calendar", "known_covariates") if regression else ("calendar",)
        for name in ("by_age", "initial_root", "slopes", "root"):
            self.register_buffer(name, torch.zeros(0))
        self.population = Population() if pooled and shape.members else None
        if self.population is not None:
            self.inputs_read = (*self.inputs_read, "attributes")
            self.register_buffer("shifts", torch.zeros(0))

    @property
    def least_context(self) -> int:
        return 1

    def initialise(self, train: Series) -> None:
        self.fit(Table.of(train, self.shape))

    def fit(self, table: Table) -> None:
        self.by_age = torch.tensor(table.has_short_members(self.shape.horizon))
        if self.population is not None:
            table = self.population.fit(table, bool(self.by_age), self.shape.horizon)
        clock = self._own_clock(table.clock, table.ages)
        self.normal_scores.fit(table.relative_values, table.observed, clock)
        ranges = self.normal_scores.scores(table.relative_values, clock)
        # Random scores for a night's zeros would dilute the day's correlations.
        known = table.observed & ranges.is_informative()
        one_phase = torch.zeros_like(table.ages)
        if self.effects is None:
            scores = impute(ranges, known, one_phase, stream(0))
            scores = scores / scores.square().mean(0).sqrt().clamp(min=1e-6)
        else:
            _, scores = self.effects.separate(table, ranges, known, one_phase, stream(0))
        if self.population is not None:
            attributes, first = table.attributes, table.ages == 0
            self.population.fit_regimes(table.sizes[first], attributes[first], one_phase[first], 1)
            self.shifts = ridge_with_intercept(attributes, scores, _ATTRIBUTE_RIDGE)
            scores = scores - affine(attributes, self.shifts)
        covariance = self._covariance(scores, table.ages)
        past = self.context * self.shape.columns
        self.initial_root = matrix_power(covariance[:past, :past], 0.5)
        slopes = torch.linalg.solve(covariance[:past, :past], covariance[:past, past:])
        self.root = matrix_power(covariance[past:, past:] - covariance[past:, :past] @ slopes, 0.5)
        self.slopes = slopes.float().contiguous()

    def windows(self, times: Times, length: int, rng: torch.Generator) -> Tensor:
        root = self.initial_root
        first = normal((len(times.starts), len(root)), root, rng) @ root
        scores = self._extend(first.unflatten(1, (self.context, -1)), length - self.context, rng)
        steps = torch.arange(length, device=first.device)
        clock = self._own_clock(times.clock[times.starts[:, None] + steps], ages=steps)
        scores = scores[:, :length]
        if self.effects is not None:
            scores = scores + self.effects.draw(times, length, rng)
        if self.population is None:
            return self.normal_scores.values(scores, clock)
        sizes = self.population.draw(times.attributes, torch.zeros_like(times.starts), rng)
        scores = scores + affine(times.attributes, self.shifts)[:, None]
        return self.normal_scores.values(scores, clock) * sizes[:, None]

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        assert history.clock is not None
        steps = torch.arange(-self.context, horizon, device=history.origins.device)
        rows = (history.origins[:, None] + steps).clamp(min=0)
        clock = self._own_clock(history.clock[rows], ages_at(history, steps))
        past_clock, future_clock = clock.split([self.context, horizon], 1)
        sizes, shifts = history.values.new_ones(()), history.values.new_zeros(())
        if self.population is not None:
            _, attributes = split_features(history.features, self.shape)
            sizes = self.population.sizes_of(history, attributes)[:, None]
            shifts = affine(attributes[history.origins], self.shifts)[:, None]
        relative = (history.values / sizes).flatten(0, 1)
        ranges = self.normal_scores.scores(relative, past_clock.flatten(0, 1))
        scores = ranges.median().view_as(history.values) - shifts
        if self.effects is not None:
            effects = self.effects(history.features, rows)
            scores = scores - carried_forward(effects[:, : self.context], history.mask)
        scores = scores * (history.mask.cumsum(1) > 0)  # zero before the first value
        future = self._extend(scores.repeat(paths, 1, 1), horizon, rng)[:, self.context :]
        future = future.unflatten(0, (paths, -1))
        if self.effects is not None:
            future = future + effects[:, self.context :]
        return self.normal_scores.values(future + shifts, future_clock) * sizes

    def start_chances(self, clock: Tensor) -> Tensor:
        if self.population is None:
            return super().start_chances(clock)
        return self.population.start_chances(len(clock))

    def floats_per_path(self, horizon: int) -> int:
        """A rough count of the copies of the output and of the history."""
        return (12 * horizon + 2 * self.context) * self.shape.columns

    def _own_clock(self, clock: Tensor, ages: Tensor) -> Tensor:
        return age_clock(clock, ages, self.shape.horizon) if self.by_age else clock

    def _extend(self, scores: Tensor, steps: int, rng: torch.Generator) -> Tensor:
        """Run the autoregression: scores [path, L, column] → [path, L + steps, column]."""
        innovations = normal((len(scores), max(0, steps), len(self.root)), scores, rng) @ self.root
        scores = torch.cat([scores, innovations], 1)
        for step in range(steps):
            lags = scores[:, step : self.context + step].flatten(1)
            scores[:, self.context + step] += lags @ self.slopes
        return scores

    def _covariance(self, scores: Tensor, ages: Tensor) -> Tensor:
        """Σ: the block Toeplitz matrix of the autocovariances of scores [row, column].

        Dividing by all rows at every lag makes the process stable, as in Yule-Walker's estimate.
        Short members would lose their long lags by that, so they divide by the number of pairs.
        """
        lags, columns = self.context, scores.shape[1]
        scores, blocks = scores.double(), []
        for lag in range(lags + 1):
            same_member = (ages[lag:] >= lag)[:, None]
            products = (scores[: len(scores) - lag] * same_member).T @ scores[lag:]
            count = same_member.sum().clamp(min=1) if self.by_age else len(scores)
            blocks.append(products / count)
        offsets = torch.arange(lags + 1) - torch.arange(lags + 1)[:, None]
        grid = torch.stack(blocks)[offsets.abs()]  # [row, row, column, column]
        grid = torch.where((offsets >= 0)[..., None, None], grid, grid.mT)
        covariance = grid.transpose(1, 2).reshape((lags + 1) * columns, -1)
        # Short members can leave it indefinite. Adding to the diagonal keeps it Toeplitz.
        shift = 1e-6 + _SHIFT_MARGIN * (-torch.linalg.eigvalsh(covariance)[0]).clamp(min=0)
        return (covariance + shift * torch.eye(len(covariance))) / (1 + shift)


def covariate_effects(shape: Shape) -> CalendarEffects | None:
    """The part that reads a window model's holidays and known covariates, if the data has any."""
    if shape.known > shape.calendar + shape.attributes:
        return CovariateEffects(shape, Copula(shape))
    return None if shape.holiday is None else CalendarEffects(shape)
