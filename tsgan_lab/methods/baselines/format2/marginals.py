"""The ridge's forecast in format 2: no experts, and mean reversion for long runs."""

import copy
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.sampler import load_weights
from tsgan_lab.inference.shared_fits import fit_once
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.format2.features import LagFeatures
from tsgan_lab.methods.baselines.format2.fitting import fit_ridge
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.marginals import MarginalForecast, QuantileFunction
from tsgan_lab.methods.baselines.ridge import marginals
from tsgan_lab.methods.baselines.ridge.features import LeadFeatures, OriginFeatures
from tsgan_lab.methods.baselines.ridge.fitting import CrossFit
from tsgan_lab.methods.baselines.ridge.hierarchical_ridge import predict


@dataclass(frozen=True)
class RevertingForecast(MarginalForecast):
    mean_reversion: Tensor  # [instance, 1]: what a long simulation takes off the level in one pass


class RidgeMarginals(marginals.RidgeMarginals):
    features: LagFeatures

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        del self.experts, self.safety_net
        self.features = LagFeatures(shape)
        self.context = self.features.lags.context

    def fit(self, train: Series) -> tuple[Residuals, CrossFit]:
        """PathGAN and the baseline `linear` both ask for this, so a run fits it once for both."""
        lags = self.features.lags
        # The counts of rows matter only through what they have decided.
        sizes = replace(self.shape, train_rows=0, spare_rows=0, context=0)
        settings = sizes, self.features.profile.profiles, self.span, *lags.offsets.tolist()

        def fit() -> tuple[Residuals, CrossFit, dict[str, Tensor]]:
            return *fit_ridge(self, train), copy.deepcopy(self.state_dict())

        residuals, cross_fit, state = fit_once(("format 2", self.context, settings), train, fit)
        load_weights(self, state)
        return residuals, cross_fit

    def instances(self, history: History, horizon: int) -> InstanceBatch:
        (batch, _, width), device = history.values.shape, history.values.device
        first = int(history.origins.min()) - self.context
        rows = torch.arange(first, int(history.origins.max()) + horizon, device=device)
        rows = rows.clamp(0, len(history.features) - 1)
        known, profile = history.features[rows], self.features.profile
        seasonal = profile(known, None if history.dates is None else history.dates[rows])
        values, observed = (
            table[:, -self.context :].mT.flatten(0, 1) for table in (history.values, history.mask)
        )
        columns = torch.arange(width, device=device) if history.columns is None else history.columns
        columns, series = columns.repeat(batch), torch.arange(len(values), device=device)
        return InstanceBatch(
            values=values.where(observed, torch.nan).contiguous(),
            profile=seasonal.T.contiguous(),
            features=known,
            past=history.past[:, -self.context :],
            summer_time=series[:0],
            series=series,
            rows=torch.full_like(series, self.context),
            times=(history.origins - first).repeat_interleave(width),
            first=torch.zeros_like(series),
            columns=columns,
            # A gap in a `History` holds the last value before it, however long ago; or else 0.
            fallback=values[:, -1].where(values[:, -1] != 0, profile.level[columns]),
        )

    def forward(
        self, instances: InstanceBatch, steps: int, scaling: Tensor | None = None
    ) -> MarginalForecast:
        ridge = self.first_leads(instances, steps, scaling)
        knots = ridge.mean[..., None] + ridge.error_size[..., None] * ridge.error_quantiles
        quantiles = QuantileFunction(ridge.ahead.base, ridge.origin.scaling.scale, knots)
        return self.with_quantiles(ridge.origin, quantiles)

    def mean(self, origin: OriginFeatures, ahead: LeadFeatures, weight: Tensor) -> Tensor:
        """μ [instance, lead]."""
        at_leads = self.clip_at_leads(ahead.regressors).permute(1, 2, 0)
        return predict(self.clip_at_origin(origin.regressors), at_leads, weight)

    def with_quantiles(
        self, origin: OriginFeatures, quantiles: QuantileFunction
    ) -> MarginalForecast:
        """The mean reversion is ā · min(1, (ā / ā_max)²), where ā_max is the anchor's limit.

        It is nothing near the seasonal profile, and all of the farthest departure in training.
        """
        farthest = self.limits[self.features.origin_layout["anchor"]] * origin.scaling.scale
        share = (origin.anchor / farthest.clamp(min=1e-30)).square().clamp(max=1)
        scaling = torch.cat(origin.scaling, 1)
        return RevertingForecast(quantiles, origin.volatility, scaling, origin.anchor * share)
