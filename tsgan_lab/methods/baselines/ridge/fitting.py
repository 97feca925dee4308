"""Fit the ridge marginals: the profile, the typical sizes, the weights, and then the errors."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from tsgan_lab.data.windows import Series, with_gaps
from tsgan_lab.methods.baselines.copula.residuals import Residuals, SharedErrors
from tsgan_lab.methods.baselines.instances import InstanceBatch, InstanceSampler, Movable
from tsgan_lab.methods.baselines.outliers import outlier_chances, sentinels
from tsgan_lab.methods.baselines.ridge.error_distribution import fit_errors
from tsgan_lab.methods.baselines.ridge.features import LagFeatures, OriginFeatures, of_season
from tsgan_lab.methods.baselines.ridge.hierarchical_ridge import FOLDS, fit_weights
from tsgan_lab.methods.baselines.ridge.masked import weighted_mean
from tsgan_lab.methods.baselines.ridge.scaler import Scaling
from tsgan_lab.methods.baselines.shared_origins import SharedOrigins, end_of
from tsgan_lab.randomness import stream

if TYPE_CHECKING:
    from tsgan_lab.methods.baselines.ridge.marginals import RidgeMarginals

# The weights before any data: damped persistence and trend, and most of the seasonal pattern.
_LAST_VALUE_PRIOR, _TREND_PRIOR, _SEASONAL_PRIOR = 0.3, 0.3, 0.6
# A regressor is clipped at 1.2 times the size that 99.9 % of the training instances stay within.
_LIMIT_LEVEL, _LIMIT_MARGIN = 0.999, 1.2
_NEGLIGIBLE_OUTLIERS = 0.02  # their summed size, as a share of all rows' deviations
# An error is clipped only if it is both among those of the worst 3 paths, and over 4 times the size
# that 70 % of the errors stay within, which for a Gaussian is 4.1 sds.
_EPISODE_PATHS, _ORDINARY_LEVEL, _ORDINARY_MARGIN = 3, 0.7, 4
_LEAST_OWN_ERRORS = 50  # origins; a column with fewer takes the errors of its whole group

# These bound the time and memory of a fit. A cell is one lead of one instance.
_LEAST_INSTANCES, _MOST_INSTANCES = 1000, 20_000
_REGRESSION_CELLS, _ERROR_CELLS, _CHUNK_CELLS = 500_000, 600_000, 32_768
_CHUNK_INSTANCES, _SIZE_ORIGINS, _SAFETY_NET_INSTANCES = 1024, 1000, 1200
# For the dependence among many series. So many members show an average correlation well.
_SHARED_INSTANCES, _SHARED_MEMBERS, _SHARED_LEADS = 10_000, 300, 8
_SHARED_ORIGINS, _SHARED_SPANS = (8, 512), 16
# Many series are still few paths of what they share, and the ridge fits some of those by chance.
# So new rows bring larger shared shocks than cross-validation shows. On n paths their variance is
# taken to be 1 + (10 / n)² times as large, and at most four times. Both were chosen by trial.
_FEW_PATHS, _MOST_UNDERSTATEMENT = 10, 4


@dataclass(frozen=True)
class CrossFit(Movable):
    """The training rows, with a profile and weights that were fitted without each row's fold.

    Forecasts made with them err as they would on new rows.
    """

    sampler: InstanceSampler
    fold_edges: Tensor  # the rows at which one fold gives way to the next
    weights: Tensor  # [fold, column of the group, lead, regressor]

    def weight(self, instances: InstanceBatch, leads: Tensor) -> Tensor:
        """[instance, lead, regressor]."""
        size = self.weights.shape[1]
        which = torch.bucketize(instances.rows, self.fold_edges) * size + instances.columns % size
        return self.weights.flatten(0, 1).index_select(1, leads).index_select(0, which)


@torch.no_grad()
def fit_ridge(ridge: "RidgeMarginals", train: Series) -> tuple[Residuals, CrossFit]:
    features, span, group_size = ridge.features, ridge.span, ridge.group_size
    observed = train.mask
    train, profile = _fit_profile(features, train)
    sampler = InstanceSampler.of(train, profile, group_size)
    most = max(_LEAST_INSTANCES, min(_MOST_INSTANCES, _REGRESSION_CELLS // span) // group_size)
    per_fold = math.ceil(min(most, 2 * sampler.origins + 1) / FOLDS)
    segments, rows = sampler.draw(FOLDS * per_fold, stream(0), 2 * features.lags.anchor_rows)
    rows, order = rows.sort(stable=True)
    segments = segments[order]

    stride = 1 + len(rows) // _SIZE_ORIGINS
    _fit_typical_sizes(features, sampler.at(segments[::stride], rows[::stride]))
    # Origins half a span apart count as new.
    independent_paths = max(1, sampler.origins) / (1 + span / 2)
    weights = _fit_regressions(ridge, sampler, segments, rows, independent_paths)
    ridge.weight = weights[-1].clone()
    cross_fit = CrossFit(sampler, rows[per_fold::per_fold].contiguous(), weights[:-1])

    # Reading an origin costs about as much as 32 leads.
    stride = 1 + len(rows) * group_size * (span + 32) // _ERROR_CELLS
    errors = _fit_volatility(
        ridge, cross_fit, segments[::stride], rows[::stride], independent_paths
    )
    by_column = [
        own if (~own.isnan()).any(1).sum() >= _LEAST_OWN_ERRORS else errors.flatten(0, 1)
        for own in errors.unbind(1)
    ]
    by_column = [_without_episodes(own, independent_paths) for own in by_column]
    distributions = [fit_errors(own, independent_paths) for own in by_column]
    ridge.error_size, ridge.error_quantiles = map(torch.stack, zip(*distributions, strict=True))
    stride = 1 + len(rows) * group_size // _SAFETY_NET_INSTANCES
    _fit_safety_net(ridge, cross_fit, segments[::stride], rows[::stride], independent_paths)
    shared = None
    if group_size < ridge.shape.columns or ridge.shape.members > 1:
        shared = _errors_at_shared_origins(ridge, cross_fit, train)
    set_aside = observed & ~train.mask
    return Residuals(by_column, errors, independent_paths, set_aside, shared), cross_fit


def _fit_profile(features: LagFeatures, train: Series) -> tuple[Series, Tensor]:
    """Returns the rows without their outliers, and the held-out profile.

    The profile says what is an outlier, so it is fitted first. It is robust but for its levels, so
    it is fitted again only if the outliers are large enough to have moved those.
    """
    first_rows, member = train.members()
    place, columns = torch.arange(len(train)) - first_rows[member], train.values.shape[1]

    def by_series(table: Tensor) -> Tensor:
        """[row, column] → [member × column, row of the member]."""
        padded = table.new_full((len(first_rows), columns, int(place.max()) + 1), torch.nan)
        padded[member, :, place] = table.where(train.mask, torch.nan)
        return padded.flatten(0, 1)

    def by_row(table: Tensor) -> Tensor:
        return table.unflatten(0, (-1, columns))[member, :, place]

    train = with_gaps(train, by_row(sentinels(by_series(train.values))))
    profile = features.profile.fit(train)
    adjusted = features.profile.adjusted(train.values.T, profile.T, torch.arange(columns)).T
    chances = outlier_chances(by_series(train.values), by_series(adjusted), features.lags.seasons)
    cleaned = with_gaps(train, by_row(chances) > 0.5)
    moved = (train.values - cleaned.values).abs().sum(0)
    if (moved > _NEGLIGIBLE_OUTLIERS * len(train) * features.profile.spread).any():
        profile = features.profile.fit(cleaned)
    return cleaned, profile


def _fit_typical_sizes(features: LagFeatures, instances: InstanceBatch) -> None:
    """The scaler's medians over training histories, each relative to its column's spread."""
    lags, scaler, spread = features.lags, features.scaler, features.profile.spread
    spread = spread.where(spread > 0, 1.0)

    def median(sizes: Tensor) -> Tensor:
        """[instance, 1] → [column], of the positive sizes."""
        sizes = sizes.where(sizes.isfinite() & (sizes > 0), torch.nan)
        medians = sizes.view(-1, lags.group_size).nanmedian(0).values
        medians = medians.where(~medians.isnan(), medians.nanmedian()).nan_to_num(1.0)
        return medians.expand(len(spread))

    values, observed = instances.values_at(lags.offsets[lags.history])
    weights, own_spread = lags.weights * observed, spread[instances.columns, None]
    deviation = weighted_mean((values - weighted_mean(values, weights)).abs(), weights)
    scaler.typical_deviation = spread * median(deviation / own_spread)
    scaler.typical_scale = torch.stack([spread, torch.ones_like(spread)])  # a first guess
    scale, level = features.at_origin(instances).scaling.scale, weighted_mean(values.abs(), weights)
    scaler.typical_scale = torch.stack([spread * median(scale / own_spread), median(scale / level)])


def _fit_regressions(
    ridge: "RidgeMarginals",
    sampler: InstanceSampler,
    segments: Tensor,
    rows: Tensor,
    independent_paths: float,
) -> Tensor:
    """Set the regressors' limits, and return the weights as `fit_weights` does."""
    features, span, anchor_rows = ridge.features, ridge.span, ridge.features.lags.anchor_rows
    instances = sampler.at(segments, rows)
    size = _CHUNK_INSTANCES // ridge.group_size * ridge.group_size
    chunks = [instances[start : start + size] for start in range(0, len(instances), size)]
    origins = [features.at_origin(chunk) for chunk in chunks]
    at_origin = torch.cat([origin.regressors for origin in origins])
    scale = torch.cat([origin.scaling.scale for origin in origins])
    # A forecast from a few values errs mostly through its scale, so it gets less weight.
    count = torch.cat([origin.count for origin in origins])
    instance_weight = (count / (2 * anchor_rows)).clamp(max=1)
    instance_weight *= torch.cat([origin.moved for origin in origins])  # a constant has no scale

    def regressors_at(leads: Tensor) -> tuple[Tensor, Tensor]:
        """[regressor, instance, lead], and the base forecast [instance, lead]."""
        parts = [features.at_leads(*pair, leads) for pair in zip(chunks, origins, strict=True)]
        return torch.cat([p.regressors for p in parts], 1), torch.cat([p.base for p in parts])

    def table_at(leads: Tensor) -> Tensor:
        at_leads, base = regressors_at(leads)
        values, observed = sampler.targets(instances, segments, leads)
        own = torch.cat([ridge.clip_at_leads(at_leads), ((values - base) / scale)[None]])
        shared = ridge.clip_at_origin(at_origin).expand(len(leads), -1, -1)
        table = torch.cat([shared, own.permute(2, 1, 0)], 2)
        table *= (observed * instance_weight).T[..., None]
        return table.unflatten(1, (FOLDS, -1, ridge.group_size)).transpose(2, 3).contiguous()

    at_leads = regressors_at(torch.tensor([0, span // 2, span - 1]))[0].flatten(1).T
    sizes = [_size_at_level(table, _LIMIT_LEVEL) for table in (at_origin, at_leads)]
    ridge.limits = _LIMIT_MARGIN * torch.cat(sizes)
    # The anchor's own rows are not clipped: a real jump in them must reach the forecast.
    recent = features.origin_layout["recent"].start
    ridge.limits[recent : recent + anchor_rows] = torch.finfo(torch.float32).max
    return fit_weights(table_at, span, _prior_weights(features), independent_paths)


def _prior_weights(features: LagFeatures) -> Tensor:
    origin, lead = features.origin_layout, features.lead_layout
    at_origin, at_leads = torch.zeros(origin.width), torch.zeros(lead.width)
    at_origin[origin["recent"].start] = _LAST_VALUE_PRIOR
    at_leads[lead["trend"]] = _TREND_PRIOR
    if features.lags.seasons:
        at_leads[lead[of_season("last_three_cycles", 0)]] = _SEASONAL_PRIOR
    return torch.cat([at_origin, at_leads])


def _fit_volatility(
    ridge: "RidgeMarginals",
    cross_fit: CrossFit,
    segments: Tensor,
    rows: Tensor,
    independent_paths: float,
) -> Tensor:
    """Returns the errors [origin, column of the group, lead], each over its volatility factor."""
    leads = torch.arange(ridge.span)
    errors, origins = _errors(ridge, cross_fit, segments, rows, leads)
    relative = errors / errors.abs().nanmean(0).clamp(min=1e-6)
    statistics = torch.cat([origin.statistics for origin in origins])
    ridge.volatility.fit(statistics, relative.flatten(0, 1), independent_paths * ridge.group_size)
    factors = torch.cat([ridge.volatility(origin, leads) for origin in origins])
    return errors / factors.view_as(errors)


def _without_episodes(errors: Tensor, independent_paths: float) -> Tensor:
    """Clip errors of a size that only a few paths have had: one episode must not set the bands."""
    sizes = errors.abs()[~errors.isnan()].sort().values
    if len(sizes) == 0:
        return errors
    levels = _ORDINARY_LEVEL, max(0, 1 - _EPISODE_PATHS / independent_paths)
    ordinary, recurring = (sizes[int(level * (len(sizes) - 1))] for level in levels)
    limit = recurring.maximum(_ORDINARY_MARGIN * ordinary)
    return errors.clamp(-limit, limit) if limit > 0 else errors


def _fit_safety_net(
    ridge: "RidgeMarginals",
    cross_fit: CrossFit,
    segments: Tensor,
    rows: Tensor,
    independent_paths: float,
) -> None:
    """From the ridge's cross-validated errors, and the experts' at the same origins."""
    leads, instances = torch.arange(ridge.span), cross_fit.sampler.at(segments, rows)
    errors, origins = _errors(ridge, cross_fit, segments, rows, leads)
    scaling = Scaling(*map(torch.cat, zip(*(origin.scaling for origin in origins), strict=True)))
    experts = ridge.experts(instances, ridge.features.profile, scaling, leads)
    values, _ = cross_fit.sampler.targets(instances, segments, leads)
    both = torch.stack(
        [errors * scaling.scale.view(len(rows), -1, 1), (values - experts.mean).view_as(errors)]
    )
    # Relative to each series' usual change, so that its volatile times count as they do for users.
    ridge.safety_net.fit(both / cross_fit.sampler.mean_change[segments, :, None], independent_paths)


def _errors(
    ridge: "RidgeMarginals", cross_fit: CrossFit, segments: Tensor, rows: Tensor, leads: Tensor
) -> tuple[Tensor, list[OriginFeatures]]:
    """Cross-validated errors over the scale, [origin, column of the group, lead], NaN for gaps.

    Also returns the origins' features, chunk by chunk.
    """
    size = max(1, _CHUNK_CELLS // (len(leads) + 8) // ridge.group_size)
    errors, origins = [], []
    for some_segments, some_rows in zip(segments.split(size), rows.split(size), strict=True):
        instances = cross_fit.sampler.at(some_segments, some_rows)
        origin = ridge.features.at_origin(instances)
        ahead = ridge.features.at_leads(instances, origin, leads)
        values, observed = cross_fit.sampler.targets(instances, some_segments, leads)
        error = (values - ahead.base) / origin.scaling.scale
        error -= ridge.mean(origin, ahead, cross_fit.weight(instances, leads))
        errors.append(error.where(observed * origin.count > 0, torch.nan))
        origins.append(origin)
    return torch.cat(errors).view(len(rows), ridge.group_size, len(leads)), origins


def _errors_at_shared_origins(
    ridge: "RidgeMarginals", cross_fit: CrossFit, train: Series
) -> SharedErrors:
    sampler, width = cross_fit.sampler, ridge.shape.columns
    series, end = (
        width * min(max(1, ridge.shape.members), _SHARED_MEMBERS),
        end_of(train),
    )
    least, most = _SHARED_ORIGINS
    start = max(1, end // 4, end - max(most, _SHARED_SPANS * ridge.span))  # the later rows
    times = torch.linspace(start, end - 1, min(most, max(least, _SHARED_INSTANCES // series)))
    origins = SharedOrigins.of(train, times.long().unique(), _SHARED_MEMBERS)
    groups = width // ridge.group_size
    segments = (origins.members[:, None] * groups + torch.arange(groups)).flatten()
    rows = origins.rows.repeat_interleave(groups, 1)
    inside = (rows > sampler.start[segments]) & (rows < sampler.stop[segments])
    leads = torch.linspace(0, ridge.span - 1, min(ridge.span, _SHARED_LEADS)).long()
    errors = torch.full((*rows.shape, ridge.group_size, len(leads)), torch.nan)
    sizes = errors[..., 0].clone()
    if inside.any():
        found, features = _errors(
            ridge, cross_fit, segments.expand_as(rows)[inside], rows[inside], leads
        )
        factors = torch.cat([ridge.volatility(each, leads) for each in features])
        errors[inside] = found / factors.view_as(found)
        sizes[inside] = torch.cat([each.scaling.scale for each in features]).view(len(found), -1)
    errors = errors.view(len(rows), -1, width, len(leads))
    paths = min(len(rows), 1 + (end - start) / (1 + ridge.span / 2))
    understatement = min(_MOST_UNDERSTATEMENT, 1 + (_FEW_PATHS / paths) ** 2)
    return SharedErrors(
        errors, sizes.nanmean(0).nan_to_num().view(-1, width), origins.groups, understatement
    )


def _size_at_level(table: Tensor, level: float) -> Tensor:
    """For each column of `table`, the quantile of its absolute values at `level`."""
    sizes = table.abs().nan_to_num()
    return sizes.topk(1 + int((1 - level) * len(sizes)), dim=0).values[-1]
