"""PathGAN's generator in format 2: the current network on that format's ridge."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.baselines.format2.forecaster import CopulaForecaster
from tsgan_lab.methods.baselines.format2.marginals import RidgeMarginals
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.marginals import MarginalForecast, QuantileFunction
from tsgan_lab.methods.baselines.ridge.fitting import CrossFit
from tsgan_lab.methods.pathgan import networks
from tsgan_lab.methods.pathgan.format2.copula import LearntCopula


class NetworkMarginals(networks.NetworkMarginals):
    ridge_class = RidgeMarginals
    ridge: RidgeMarginals

    def forward(
        self, instances: InstanceBatch, steps: int, scaling: Tensor | None = None
    ) -> MarginalForecast:
        ridge = self.ridge.first_leads(instances, steps, scaling)
        given = self.inputs(instances, ridge)
        floor = torch.where(ridge.origin.zero_floor, 0.0, -torch.inf)
        quantiles = QuantileFunction(given.location, given.unit, self.network(given), floor)
        return self.ridge.with_quantiles(ridge.origin, quantiles)


@GENERATORS.register("quantile_pathgan")
class PathGenerator(CopulaForecaster):
    """With the arguments of the current `PathGenerator`."""

    draws_zeros = True
    refit_effort = (0.5, 0.7)

    marginals: NetworkMarginals
    copula: LearntCopula

    def __init__(
        self,
        shape: Shape,
        hidden: PositiveInt = 64,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1,
    ) -> None:
        super().__init__(shape, NetworkMarginals(shape, hidden, dropout), LearntCopula())

    def initialise(self, train: Series) -> CrossFit:
        cross_fit = self.refit(train)
        self.marginals.fit_inputs(train, cross_fit)
        return cross_fit
