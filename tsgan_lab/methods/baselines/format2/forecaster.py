"""A forecast as marginals joined by a copula: x[c, h] = Q[c, h](z[c, h]).

history, calendar, covariates ─► Marginals: a quantile function Q per step and column ─┐
                                                                                       ├─► paths
noise ─────────────────────────► Copula: joint normal scores z over steps and columns ─┘
"""

from typing import Any

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.methods.baselines.copula.gaussian import Copula, Outlook
from tsgan_lab.methods.baselines.instances import InstanceBatch, instances_per_chunk
from tsgan_lab.methods.baselines.marginals import Marginals


class CopulaForecaster(Sampler):
    """Draws up to `marginals.span` steps in one pass.

    For a longer horizon, each path is appended to its own history and the next pass reads that.
    Later passes keep the scaling of the first, so that a path's size cannot feed back on itself.
    """

    reads_covariates = columnwise = local = True

    persistence: Tensor  # [past covariate]: its autocorrelation at lag 1

    def __init__(self, shape: Shape, marginals: Marginals, copula: Copula) -> None:
        super().__init__(shape, marginals.context)
        self.marginals, self.copula = marginals, copula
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
        return prepared

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        return self._roll_out(history, horizon, paths, rng, reverting=False)

    def simulate(self, history: History, length: int, paths: int, rng: torch.Generator) -> Tensor:
        """With mean reversion, since a slight bias would add up over hundreds of passes."""
        return self._roll_out(history, length, paths, rng, reverting=True)

    def floats_per_path(self, horizon: int) -> int:
        history = 2 * self.context if horizon > self.marginals.span else 0
        return (4 * horizon + history) * self.shape.columns + history * self.shape.past + 16

    def _roll_out(
        self, history: History, horizon: int, paths: int, rng: torch.Generator, reverting: bool
    ) -> Tensor:
        span, (batch, _, width) = self.marginals.span, history.values.shape
        instances = self.marginals.instances(history, horizon)
        columns = instances.columns[:width]
        chunk_size = instances_per_chunk(min(span, horizon), self.marginals.group_size)
        blocks: list[Tensor] = []  # each [path × instance, step]
        scaling = None
        for start in range(0, horizon, span):
            if start == span:  # from here on, every path has a history of its own
                assert scaling is not None
                instances, scaling = instances.repeated(paths), scaling.repeat(paths, 1)
            if start:
                instances = instances.advanced(blocks[-1], self._faded(instances))
            steps, draws = min(span, horizon - start), 1 if start else paths
            innovations = self.copula.innovations(
                draws, len(instances) // width, columns, steps, rng
            )
            block, scaling = self._draw_pass(
                instances, innovations, scaling, chunk_size, reverting and start > 0, rng
            )
            blocks.append(block.flatten(0, 1))
        return torch.cat(blocks, 1).view(paths, batch, width, horizon).mT

    def _draw_pass(
        self,
        instances: InstanceBatch,
        innovations: Tensor,
        scaling: Tensor | None,
        chunk_size: int,
        reverting: bool,
        rng: torch.Generator,
    ) -> tuple[Tensor, Tensor]:
        """Values [draw, instance, step], and the scaling that they were drawn under."""
        steps, drawn, scalings = innovations.shape[2], [], []
        for first in range(0, len(instances), chunk_size):
            chunk = slice(first, first + chunk_size)
            forecast = self.marginals(
                instances[chunk], steps, None if scaling is None else scaling[chunk]
            )
            outlook = Outlook(forecast.volatility, shape=torch.zeros(0))  # format 2 reads no shape
            scores = self.copula(innovations[:, chunk], outlook, rng)
            values = forecast.quantiles(scores)
            if reverting:  # phased in over the pass; an exact zero stays zero
                leads = torch.arange(1, steps + 1, device=values.device)
                reversion = forecast.mean_reversion * leads / self.marginals.span
                values = values - reversion * (values != 0)
            drawn.append(values)
            scalings.append(forecast.scaling)
        return torch.cat(drawn, 1), torch.cat(scalings)

    def _faded(self, instances: InstanceBatch) -> Tensor:
        """Past covariates over one pass, [history, step, covariate].

        Nothing forecasts them, so they decay to their training mean of 0, as an AR(1) would.
        """
        leads = torch.arange(1, self.marginals.span + 1, device=self.persistence.device)
        return instances.past[:, -1:] * self.persistence ** leads[:, None]
