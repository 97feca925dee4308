"""PathGAN's generator: the ridge's marginals as a network corrects them, under a learnt copula."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.forecaster import CopulaForecaster
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.marginals import MarginalForecast, Marginals, QuantileFunction
from tsgan_lab.methods.baselines.reconciliation import Reconciliation
from tsgan_lab.methods.baselines.ridge.fitting import CrossFit
from tsgan_lab.methods.baselines.ridge.marginals import RidgeMarginals
from tsgan_lab.methods.pathgan.batches import training_instances
from tsgan_lab.methods.pathgan.copula import LearntCopula
from tsgan_lab.methods.pathgan.inputs import NetworkInputs, learnable_features
from tsgan_lab.methods.pathgan.quantile_network import QuantileNetwork
from tsgan_lab.randomness import stream

# The sample from which the inputs' scaling is fitted.
_SCALING_INSTANCES, _SCALING_LEADS, _SCALING_ROWS = 2048, 16, 200_000
# The safety net measures the ridge against the experts. The network errs a few percent less than
# the ridge, which is worth about so much in the log-odds of its share.
_NETWORK_BIAS = 0.8


class NetworkMarginals(Marginals):
    ridge_class = RidgeMarginals

    def __init__(self, shape: Shape, hidden: int, dropout: float) -> None:
        super().__init__()
        self.ridge = ridge = self.ridge_class(shape)
        self.context, self.span, self.group_size = ridge.context, ridge.span, ridge.group_size
        self.inputs = NetworkInputs(ridge)
        self.network = QuantileNetwork(self.inputs, self.span, hidden, dropout)

    def fit(self, train: Series) -> tuple[Residuals, CrossFit]:
        return self.ridge.fit(train)

    @torch.no_grad()
    def fit_inputs(self, train: Series, cross_fit: CrossFit) -> None:
        """Once only: trained weights rely on it, so a refit leaves it."""
        leads = torch.linspace(0, self.span - 1, min(self.span, _SCALING_LEADS)).long()
        instances, _ = training_instances(
            cross_fit, _SCALING_INSTANCES, self.ridge.features.lags.context, stream(0)
        )
        typical = self.ridge.forecast(instances, leads, cross_fit.weight(instances, leads))
        known = train.features[: min(len(train), _SCALING_ROWS)]
        self.inputs.fit(typical, learnable_features(known, self.ridge.shape.calendar))

    def instances(self, history: History, horizon: int) -> InstanceBatch:
        return self.ridge.instances(history, horizon)

    def outlier_chances(self, history: History) -> Tensor:
        return self.ridge.outlier_chances(history)

    def forward(
        self, instances: InstanceBatch, steps: int, scaling: Tensor | None = None
    ) -> MarginalForecast:
        ridge = self.ridge.first_leads(instances, steps, scaling)
        given = self.inputs(instances, ridge)
        quantiles = QuantileFunction(given.location, given.unit, self.network(given))
        return self.ridge.finished(instances, ridge, quantiles, scaling is None, _NETWORK_BIAS)


@GENERATORS.register("robust_pathgan")
class PathGenerator(CopulaForecaster):
    """The package's docstring has the equations.

    Args:
        shape: The sizes of the data.
        hidden: The network's width at each lead. Three times as many units read the origin.
        dropout: On the units that read the origin.
    """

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
        marginals = NetworkMarginals(shape, hidden, dropout)
        copula = LearntCopula(marginals.group_size)
        super().__init__(shape, marginals, copula, Reconciliation.of(shape))

    def initialise(self, train: Series) -> CrossFit:
        cross_fit = self.refit(train)
        self.marginals.fit_inputs(train, cross_fit)
        return cross_fit
