"""A forecast as marginals joined by a copula: x[c, h] = Q[c, h](z[c, h]).

history, calendar, covariates ─► Marginals: a quantile function Q per step and column ─┐
                                                                                       ├─► paths
noise ─────────────────────────► Copula: joint normal scores z over steps and columns ─┘
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape, with_gaps
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.methods.baselines.copula.gaussian import Copula, Outlook
from tsgan_lab.methods.baselines.instances import InstanceBatch, instances_per_chunk
from tsgan_lab.methods.baselines.late_columns import with_late_columns
from tsgan_lab.methods.baselines.long_run import LongRun, TrainingStatistics
from tsgan_lab.methods.baselines.marginals import Marginals, QuantileFunction
from tsgan_lab.methods.baselines.reconciliation import Reconciliation
from tsgan_lab.methods.baselines.tails import FirstPass
from tsgan_lab.randomness import uniform


class CopulaForecaster(Sampler):
    """Draws up to `marginals.span` steps in one pass.

    For a longer horizon, each path is appended to its own history and the next pass reads that.
    Later passes keep the scaling of the first, so that a path's size cannot feed back on itself,
    and `long_run.py` keeps them like the data. `tails.py` bounds every pass.
    """

    reads_covariates = columnwise = local = takes_known_cells = True

    persistence: Tensor  # [past covariate]: its autocorrelation at lag 1

    def __init__(
        self,
        shape: Shape,
        marginals: Marginals,
        copula: Copula,
        total: Reconciliation | None = None,
    ) -> None:
        super().__init__(shape, marginals.context)
        self.marginals, self.copula = marginals, copula
        self.total, self.reconciles = total, total is not None
        self.statistics = TrainingStatistics(shape)
        self.register_buffer("persistence", torch.zeros(0))

    @property
    def least_context(self) -> int:
        return 1

    def initialise(self, train: Series) -> Any:
        return self.refit(train)

    @torch.no_grad()
    def refit(self, train: Series) -> Any:
        self.persistence = train.past_persistence()
        residuals, prepared = self.marginals.fit(train)
        self.copula.fit(residuals)
        believed = with_gaps(train, residuals.set_aside)
        self.statistics.fit(believed, self.marginals)
        if self.total is not None:
            self.total.fit(believed)
        return prepared

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        draw = partial(self._draw_around_outliers, rng=rng)
        if history.purpose == "validation":
            return draw(history, horizon, paths)
        group_size, span = self.marginals.group_size, self.marginals.span
        return with_late_columns(draw(history, horizon, paths), history, draw, group_size, span)

    def _draw_around_outliers(
        self, history: History, horizon: int, paths: int, rng: torch.Generator
    ) -> Tensor:
        """Outliers count as gaps. After an unclear jump, some paths follow it and some do not."""
        chances = self.outlier_chances(history)
        if chances is None or not chances.any():
            return self._roll_out(history, horizon, paths, rng)
        believed = with_gaps(history, chances > 0)
        drawn = self._roll_out(believed, horizon, paths, rng)
        doubt = chances.where(chances < 1, 0)
        if not doubt.any():
            return drawn
        first = (doubt > 0).byte().argmax(1, keepdim=True)  # [batch, 1, column]
        before, after = believed.values.gather(1, first), history.values.gather(1, first)
        # What the row of the jump would have been: on the line to the first step ahead.
        steps = doubt.shape[1] - first + 1
        before = before + (drawn[:, :, :1].mean(0) - before) / steps
        # A fall of a positive series scales its paths, and any other jump shifts them.
        is_fall = (after >= 0) & (after < before)
        moved = torch.where(is_fall, drawn * (after / before), drawn + (after - before))
        ignores = uniform((paths, len(doubt), 1, 1), doubt, rng) < doubt.amax(1, keepdim=True)
        return drawn.where(ignores | ~doubt.any(1, keepdim=True), moved)

    def reconcile(self, paths: Tensor, histories: Callable[[], Iterator[History]]) -> None:
        def believed(history: History) -> History:
            chances = self.outlier_chances(history)
            return history if chances is None else with_gaps(history, chances > 0)

        if self.total is not None:
            self.total(paths, map(believed, histories()))

    def outlier_chances(self, history: History) -> Tensor | None:
        return self.marginals.outlier_chances(history)

    def _roll_out(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        span, (batch, _, width) = self.marginals.span, history.values.shape
        reach = horizon if horizon <= span else horizon + span  # `LongRun` looks at whole passes
        instances = self.marginals.instances(history, reach)
        columns = instances.columns[:width]
        copula = self.copula if history.purpose == "paths" else self.copula.gaussian_part()

        def innovations(draws: int, origins: int, start: int) -> Tensor:
            steps = min(span, horizon - start)
            members = history.members and history.members.part(start)
            return copula.innovations(draws, origins, columns, steps, rng, members)

        first = FirstPass(self.statistics.record_for(history, instances.columns))
        shocks = innovations(paths, batch, 0)
        drawn, scaling = self._draw_pass(copula, instances, shocks, None, first.draw, rng)
        blocks = [drawn]  # each [path × instance, step]
        if horizon > span:  # from here on, every path has a history of its own
            band, floor = torch.cat(first.bands, 1), torch.cat(first.floors)
            climate = self.statistics.climate_for(history, instances, band)
            covariates = self.shape.known > self.shape.calendar + self.shape.attributes
            run = LongRun(climate, band, floor, paths, covariates)
            instances, scaling = instances.repeated(paths), scaling.repeat(paths, 1)
            for start in range(span, horizon, span):
                instances = run.advance(instances, drawn, self._faded(instances), shocks[0])
                shocks = innovations(1, paths * batch, start)
                drawn, _ = self._draw_pass(copula, instances, shocks, scaling, run.draw, rng)
                blocks.append(run.in_data_units(drawn))
        return torch.cat(blocks, 1).view(paths, batch, width, horizon).mT

    def floats_per_path(self, horizon: int) -> int:
        history = 2 * self.context if horizon > self.marginals.span else 0
        return (4 * horizon + history) * self.shape.columns + history * self.shape.past + 16

    def _draw_pass(
        self,
        copula: Copula,
        instances: InstanceBatch,
        innovations: Tensor,
        scaling: Tensor | None,
        draw: Callable[[QuantileFunction, Tensor, slice], Tensor],
        rng: torch.Generator,
    ) -> tuple[Tensor, Tensor]:
        """Values [draw × instance, step], and the scaling that they were drawn under."""
        steps, drawn, scalings = innovations.shape[2], [], []
        chunk_size = instances_per_chunk(steps, self.marginals.group_size)
        for first in range(0, len(instances), chunk_size):
            chunk = slice(first, first + chunk_size)
            forecast = self.marginals(
                instances[chunk], steps, None if scaling is None else scaling[chunk]
            )
            low, median, high = forecast.quantiles.at_scores(-1, 0, 1)
            outlook = Outlook.of(forecast.volatility, median, (high - low) / 2)
            scores = copula(innovations[:, chunk], outlook, rng)
            drawn.append(draw(forecast.quantiles, scores, chunk))
            scalings.append(forecast.scaling)
        return torch.cat(drawn, 1).flatten(0, 1), torch.cat(scalings)

    def _faded(self, instances: InstanceBatch) -> Tensor:
        """Past covariates over one pass, [history, step, covariate].

        Nothing forecasts them, so they decay to their training mean of 0, as an AR(1) would.
        """
        leads = torch.arange(1, self.marginals.span + 1, device=self.persistence.device)
        return instances.past[:, -1:] * self.persistence ** leads[:, None]
