"""What PathGAN's network reads: the ridge's features and forecast, in units of its error."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tsgan_lab.methods.baselines.format2.features import ADJUSTMENTS, STATISTICS, of_season
from tsgan_lab.methods.baselines.format2.marginals import RidgeForecast, RidgeMarginals
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.layout import Layout
from tsgan_lab.methods.baselines.ridge.masked import is_zero, signed_log

INPUT_BOUND = 4.0  # in sds, so that no outlier or long run takes the network far from its training
_EXPERT_BOUND = 6.0  # in the ridge's mean absolute errors
_LEVEL_EXPERTS = 4  # the base forecast, the last value, the recent mean, and the profile alone
_LEAST_LOG_SCATTER = 0.05  # is added before the logarithm, for cycles that agree exactly
# A calendar feature is read only if each of its values recurs this often: with over 32 values,
# and with 3 to 32.
_MANY_VALUES, _RECURRENCES_OF_MANY, _RECURRENCES_OF_FEW = 32, 12, 6

# The inputs at a lead beside the ridge's regressors. Amounts are given in units of u.
_AMOUNTS = ("mean", "location")
_SEASONAL_AMOUNTS = ("lowest_cycle", "highest_cycle")  # less the mean, as is the scatter
_UNITLESS = ("step", "log_step", "inverse_step")
_SEASONAL_UNITLESS = ("log_scatter", "zero_share", "last_cycle_observed")


@dataclass(frozen=True)
class Conditioning:
    """The network's inputs for some leads of some instances. A value is location + unit · knot."""

    location: Tensor  # m [instance, lead], the ridge's forecast
    unit: Tensor  # u [instance, lead], its mean absolute error
    ridge_knots: Tensor  # q [instance, 1, knot]
    leads: Tensor
    column: Tensor  # [instance], within its group
    at_origin: Tensor  # [instance, input], as `NetworkInputs.origin_layout` names them
    at_leads: Tensor  # [instance, lead, input], as `NetworkInputs.lead_layout` names them
    experts: (
        Tensor  # [instance, lead, expert]: the ridge's adjustments, then simple forecasts less m
    )


class Standardiser(nn.Module):
    """clip((x − mean) / sd, ±4)."""

    mean: Tensor
    gain: Tensor  # 1 / (4 sd), as stored models have it

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("gain", torch.ones(width))

    def fit(self, inputs: Tensor) -> None:
        sd, self.mean = torch.std_mean(inputs.flatten(0, -2), 0, correction=0)
        # An input that never varied in training has untrained weights, so it is switched off.
        self.gain = (1 / (INPUT_BOUND * sd)).where(sd > 1e-5, 0.0)

    def forward(self, inputs: Tensor) -> Tensor:
        return ((inputs - self.mean) * (self.gain * INPUT_BOUND)).clamp_(-INPUT_BOUND, INPUT_BOUND)


class NetworkInputs(nn.Module):
    readable: Tensor  # [known feature]: see `learnable_features`

    def __init__(self, ridge: RidgeMarginals) -> None:
        super().__init__()
        features, known = ridge.features, ridge.shape.known
        self.group_size, self.cycles = ridge.group_size, features.lags.cycles_of_season
        self.recent = features.origin_layout["recent"]
        self.adjustments = features.lead_layout.indices(*ADJUSTMENTS)
        self.seasonal_forecasts = features.lead_layout.indices(*features.seasonal_forecasts)
        self.experts = len(self.adjustments) + len(self.seasonal_forecasts) + _LEVEL_EXPERTS
        self.origin_layout = Layout(
            {
                "known": known,
                "regressors": features.origin_layout.width,
                "statistics": STATISTICS.width,
            }
        )
        self.amounts = self._layout(_AMOUNTS, _SEASONAL_AMOUNTS)
        self.unitless = self._layout(_UNITLESS, _SEASONAL_UNITLESS)
        computed = features.lead_layout.width + self.amounts.width + self.unitless.width
        self.lead_layout = Layout({"computed": computed, "known": known})
        self.origin_scaler = Standardiser(self.origin_layout.width - known)
        self.lead_scaler = Standardiser(computed)
        self.register_buffer("readable", torch.zeros(known))

    def _layout(self, names: tuple[str, ...], for_each_season: tuple[str, ...]) -> Layout:
        seasonal = [of_season(name, n) for n in range(len(self.cycles)) for name in for_each_season]
        return Layout(dict.fromkeys([*names, *seasonal], 1))

    def fit(self, ridge: RidgeForecast, readable: Tensor) -> None:
        """From a forecast of typical training instances."""
        self.readable = readable
        self.origin_scaler.fit(_origin_features(ridge))
        self.lead_scaler.fit(self._lead_features(ridge))

    def forward(self, instances: InstanceBatch, ridge: RidgeForecast) -> Conditioning:
        scale, last_row = ridge.origin.scaling.scale, ridge.leads.new_full((1,), -1)
        known = instances.known_at(torch.cat([last_row, ridge.leads])) * self.readable
        return Conditioning(
            location=ridge.ahead.base + scale * ridge.mean,
            unit=scale * ridge.error_size,
            ridge_knots=ridge.error_quantiles,
            leads=ridge.leads,
            column=instances.columns % self.group_size,
            at_origin=torch.cat([known[:, 0], self.origin_scaler(_origin_features(ridge))], 1),
            at_leads=torch.cat([self.lead_scaler(self._lead_features(ridge)), known[:, 1:]], 2),
            experts=self._experts(ridge),
        )

    def _experts(self, ridge: RidgeForecast) -> Tensor:
        origin, regressors, mean = ridge.origin, ridge.ahead.regressors, ridge.mean
        recent, profile_alone = origin.regressors[:, self.recent], -origin.anchor
        levels = recent[:, :1], recent.mean(1, keepdim=True), profile_alone / origin.scaling.scale
        level_forecasts = [torch.zeros_like(mean), *(each.expand_as(mean) for each in levels)]
        forecasts = torch.cat([regressors[self.seasonal_forecasts], torch.stack(level_forecasts)])
        experts = torch.cat([regressors[self.adjustments], forecasts - mean]).div_(ridge.error_size)
        return experts.clamp_(-_EXPERT_BOUND, _EXPERT_BOUND).permute(1, 2, 0).contiguous()

    def _lead_features(self, ridge: RidgeForecast) -> Tensor:
        """[instance, lead, feature]."""
        ahead, mean, size = ridge.ahead, ridge.mean, ridge.error_size
        steps = (ridge.leads + 1.0).expand_as(mean)
        features = {
            "mean": mean,
            "location": ahead.base / ridge.origin.scaling.scale + mean,
            "step": steps,
            "log_step": steps.log(),
            "inverse_step": 1 / steps,
        }
        for season, cycles in enumerate(self.cycles):  # how earlier cycles behaved at this time
            errors, observed = ahead.cycle_anomalies[cycles] - mean, ahead.cycle_observed[cycles]
            zeros = (is_zero(ahead.cycle_values[cycles]) * observed).sum(0)
            seasonal = {
                "lowest_cycle": errors.amin(0),
                "highest_cycle": errors.amax(0),
                "log_scatter": (errors.abs().mean(0) / size + _LEAST_LOG_SCATTER).log(),
                "zero_share": zeros / observed.sum(0).clamp(min=1),
                "last_cycle_observed": observed[0],
            }
            features |= {of_season(name, season): each for name, each in seasonal.items()}
        amounts = torch.cat([ahead.regressors, self.amounts.stack(features)]) / size
        return torch.cat([signed_log(amounts), self.unitless.stack(features)]).permute(1, 2, 0)


def _origin_features(ridge: RidgeForecast) -> Tensor:
    return torch.cat([signed_log(ridge.origin.regressors), ridge.origin.statistics], 1)


def learnable_features(features: Tensor, calendar: int) -> Tensor:
    """1 for each known feature that the network may read, and 0 for the others.

    It may not read one that never varies, nor a calendar feature with many values that each recur
    only a few times, such as the time of year in two years of data: that gives away the date, and
    the network would learn the training rows by heart. The profile still uses it.
    """
    readable = features.new_zeros(features.shape[1])
    for number, feature in enumerate(features.T):
        runs = feature.unique_consecutive()
        values = len(runs.unique())
        needed = _RECURRENCES_OF_MANY if values > _MANY_VALUES else _RECURRENCES_OF_FEW
        gives_away_date = number < calendar and values > 2 and len(runs) < needed * values
        readable[number] = values > 1 and not gives_away_date
    return readable
