"""The ridge's forecast: Q(h, z) = base(h) + s · (μ(h) + σ(h) · q(z))."""

import copy
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.sampler import load_weights
from tsgan_lab.inference.shared_fits import fit_once
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.experts import Experts
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.marginals import MarginalForecast, Marginals, QuantileFunction
from tsgan_lab.methods.baselines.outliers import outlier_chances
from tsgan_lab.methods.baselines.ridge.features import LagFeatures, LeadFeatures, OriginFeatures
from tsgan_lab.methods.baselines.ridge.fitting import CrossFit, fit_ridge
from tsgan_lab.methods.baselines.ridge.hierarchical_ridge import predict
from tsgan_lab.methods.baselines.ridge.scaler import Scaling
from tsgan_lab.methods.baselines.ridge.volatility import VolatilityModel
from tsgan_lab.methods.baselines.safety_net import SafetyNet, blend

_RECENT_ORIGINS = 3  # of the experts' rolling origins, the ridge is run from the latest too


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
        self.span, self.group_size = lags.span, lags.group_size
        self.experts, self.safety_net = Experts(lags), SafetyNet()
        oldest_origin = int(self.experts.ages[-1])
        self.context = min(lags.context + oldest_origin, max(lags.context, lags.reach))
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

        residuals, cross_fit, state = fit_once(("ridge", self.context, settings), train, fit)
        load_weights(self, state)
        return residuals, cross_fit

    def instances(self, history: History, horizon: int) -> InstanceBatch:
        instances, rows = InstanceBatch.of(history, horizon)
        profile, known, last = self.features.profile, instances.features, instances.fallback
        seasonal = profile(known, None if history.events is None else history.events[rows])
        usual = profile.usual_level(known[instances.times], instances.columns)
        return replace(
            instances, profile=seasonal.T.contiguous(), fallback=last.where(last != 0, usual)
        )

    def outlier_chances(self, history: History) -> Tensor:
        instances, (batch, context, width) = self.instances(history, 1), history.values.shape
        seasonal = instances.profile_at(torch.arange(-context, 0, device=instances.rows.device))
        adjusted = self.features.profile.adjusted(instances.values, seasonal, instances.columns)
        chances = outlier_chances(instances.values, adjusted, self.features.lags.seasons)
        return chances.view(batch, width, context).mT

    def forward(
        self, instances: InstanceBatch, steps: int, scaling: Tensor | None = None
    ) -> MarginalForecast:
        ridge = self.first_leads(instances, steps, scaling)
        knots = ridge.mean[..., None] + ridge.error_size[..., None] * ridge.error_quantiles
        quantiles = QuantileFunction(ridge.ahead.base, ridge.origin.scaling.scale, knots)
        forecast = self.finished(instances, ridge, quantiles, first_pass=scaling is None)
        # Its errors know nothing of zeros, so the value rules place those.
        return replace(forecast, quantiles=replace(forecast.quantiles, floor=None))

    def finished(
        self,
        instances: InstanceBatch,
        ridge: RidgeForecast,
        quantiles: QuantileFunction,
        first_pass: bool,
        bias: float = 0.0,
    ) -> MarginalForecast:
        """`quantiles` under the safety net, with `bias` added to the log-odds of their share.

        A later pass goes without it, since its history is drawn and has no errors to learn from.
        """
        scaling = ridge.origin.scaling
        quantiles = replace(quantiles, floor=torch.where(ridge.origin.zero_floor, 0.0, -torch.inf))
        if first_pass:
            experts = self.experts(instances, self.features.profile, scaling, ridge.leads)
            ages = self.experts.ages[:_RECENT_ORIGINS]
            errors = torch.stack([self._errors(instances, age) for age in ages], 1)
            share = self.safety_net.share(instances.columns, errors, experts, bias)
            quantiles = blend(quantiles, scaling.scale * ridge.error_size, experts, share)
        return MarginalForecast(quantiles, ridge.origin.volatility, torch.cat(scaling, 1))

    def _errors(self, instances: InstanceBatch, age: Tensor) -> Tensor:
        """Absolute, at the experts' scored leads, from `age` rows back. NaN past the history."""
        leads = self.experts.scored_leads
        earlier = instances.from_ages(age[None])
        origin = self.features.at_origin(earlier)
        ahead = self.features.at_leads(earlier, origin, leads)
        mean = self.mean(origin, ahead, self._weight(instances, leads))
        errors = earlier.cells_at(leads) - ahead.base - origin.scaling.scale * mean
        return errors.abs().masked_fill(leads >= age, torch.nan)

    def _weight(self, instances: InstanceBatch, leads: Tensor) -> Tensor:
        weight = self.weight[:, leads]
        return weight[instances.columns] if len(weight) > 1 else weight

    def first_leads(
        self, instances: InstanceBatch, steps: int, scaling: Tensor | None
    ) -> RidgeForecast:
        """With the weights that were fitted on all rows."""
        leads = torch.arange(steps, device=self.weight.device)
        given = None if scaling is None else Scaling(*scaling.split(1, 1))
        return self.forecast(instances, leads, self._weight(instances, leads), given)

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
        mean = predict(self.clip_at_origin(origin.regressors), at_leads, weight)
        return mean * origin.count.clamp(max=1)  # an empty history keeps the base

    def clip_at_origin(self, regressors: Tensor) -> Tensor:
        """So that a wild row, or one from before a shift of level, pulls no harder than any did."""
        limits = self.limits[: self.features.origin_layout.width]
        return regressors.clamp(-limits, limits)

    def clip_at_leads(self, regressors: Tensor) -> Tensor:
        limits = self.limits[self.features.origin_layout.width :, None, None]
        return regressors.clamp(-limits, limits)
