"""The ridge's forecast: Q(h, z) = base(h) + s · (μ(h) + σ(h) · q(z))."""

import copy
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.sampler import load_weights
from tsgan_lab.inference.shared_fits import fit_once
from tsgan_lab.methods.baselines.copula import Residuals
from tsgan_lab.methods.baselines.format2.features import LagFeatures, LeadFeatures, OriginFeatures
from tsgan_lab.methods.baselines.format2.fitting import CrossFit, fit_ridge
from tsgan_lab.methods.baselines.format2.hierarchical_ridge import predict
from tsgan_lab.methods.baselines.format2.scaler import Scaling
from tsgan_lab.methods.baselines.format2.volatility import VolatilityModel
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.marginals import MarginalForecast, Marginals, QuantileFunction


@dataclass(frozen=True)
class RevertingForecast(MarginalForecast):
    mean_reversion: Tensor  # [instance, 1]: what a long simulation takes off the level in one pass


@dataclass(frozen=True)
class RidgeForecast:
    """Some leads of some instances, with the features that they were made of."""

    leads: Tensor
    origin: OriginFeatures
    ahead: LeadFeatures
    mean: Tensor  # μ [instance, lead]: what the regression adds to the base, in units of s
    error_size: Tensor  # σ [instance, lead]: the mean absolute error to expect, in units of s
    error_quantiles: Tensor  # q [instance, 1, knot], in units of σ


class RidgeMarginals(Marginals):
    weight: Tensor  # [column of the group, lead, regressor]
    limits: Tensor  # [regressor]: the size beyond which a regressor counts for no more
    error_size: Tensor  # [column of the group, lead]
    error_quantiles: Tensor  # [column of the group, knot]

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self.features = shape, LagFeatures(shape)
        lags = self.features.lags
        self.context, self.span, self.group_size = lags.context, lags.span, lags.group_size
        self.volatility = VolatilityModel(self.span)
        for name in ("weight", "limits", "error_size", "error_quantiles"):
            self.register_buffer(name, torch.zeros(0))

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

    def first_leads(
        self, instances: InstanceBatch, steps: int, scaling: Tensor | None
    ) -> RidgeForecast:
        """With the weights that were fitted on all rows."""
        weight = self.weight[:, :steps]
        weight = weight[instances.columns] if len(weight) > 1 else weight
        given = None if scaling is None else Scaling(*scaling.split(1, 1))
        return self.forecast(instances, torch.arange(steps, device=weight.device), weight, given)

    def forecast(
        self, instances: InstanceBatch, leads: Tensor, weight: Tensor, given: Scaling | None = None
    ) -> RidgeForecast:
        """With `weight` [instance or 1, lead, regressor]."""
        origin = self.features.at_origin(instances, given)
        ahead = self.features.at_leads(instances, origin, leads)
        in_group = instances.columns % self.group_size
        size = self.error_size[:, leads][in_group] * self.volatility(origin, leads)
        mean = self.mean(origin, ahead, weight)
        return RidgeForecast(leads, origin, ahead, mean, size, self.error_quantiles[in_group, None])

    def mean(self, origin: OriginFeatures, ahead: LeadFeatures, weight: Tensor) -> Tensor:
        """μ [instance, lead]."""
        at_leads = self.clip_at_leads(ahead.regressors).permute(1, 2, 0)
        return predict(self.clip_at_origin(origin.regressors), at_leads, weight)

    def clip_at_origin(self, regressors: Tensor) -> Tensor:
        """So that a wild row, or one from before a shift of level, pulls no harder than any did."""
        limits = self.limits[: self.features.origin_layout.width]
        return regressors.clamp(-limits, limits)

    def clip_at_leads(self, regressors: Tensor) -> Tensor:
        limits = self.limits[self.features.origin_layout.width :, None, None]
        return regressors.clamp(-limits, limits)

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
