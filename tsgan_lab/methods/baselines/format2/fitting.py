"""The fit of format 2: least squares on clipped targets, with no row set aside."""

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from tsgan_lab.data.windows import Series
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.format2.hierarchical_ridge import FOLDS, fit_weights
from tsgan_lab.methods.baselines.instances import InstanceSampler
from tsgan_lab.methods.baselines.ridge.error_distribution import fit_errors
from tsgan_lab.methods.baselines.ridge.fitting import (
    CrossFit,
    _errors,
    _fit_typical_sizes,
    _fit_volatility,
    _prior_weights,
    _size_at_level,
)
from tsgan_lab.randomness import stream

if TYPE_CHECKING:
    from tsgan_lab.methods.baselines.format2.marginals import RidgeMarginals

# A regressor is clipped at 1.2 times the size that 99.9 % of the training instances stay within,
# and a target at the size that 99.5 % do.
_LIMIT_LEVEL, _LIMIT_MARGIN, _TARGET_LEVEL = 0.999, 1.2, 0.995
_LEAST_OWN_ERRORS = 50  # origins; a column with fewer takes the errors of its whole group

# These bound the time and memory of a fit. A cell is one lead of one instance.
_LEAST_INSTANCES, _MOST_INSTANCES = 1000, 20_000
_REGRESSION_CELLS, _ERROR_CELLS = 1_000_000, 600_000
_CHUNK_INSTANCES, _SIZE_ORIGINS = 1024, 1000
_SHARED_ORIGINS, _SHARED_LEADS = 512, 8  # for the correlation of many columns


@torch.no_grad()
def fit_ridge(ridge: "RidgeMarginals", train: Series) -> tuple[Residuals, CrossFit]:
    features, span, group_size = ridge.features, ridge.span, ridge.group_size
    sampler = InstanceSampler.of(train, features.profile.fit(train), group_size)
    most = max(_LEAST_INSTANCES, min(_MOST_INSTANCES, _REGRESSION_CELLS // span) // group_size)
    per_fold = math.ceil(min(most, 2 * sampler.origins + 1) / FOLDS)
    segments, rows = sampler.draw(FOLDS * per_fold, stream(0), 2 * features.lags.anchor_rows)
    rows, order = rows.sort(stable=True)
    segments = segments[order]

    stride = 1 + len(rows) // _SIZE_ORIGINS
    _fit_typical_sizes(features, sampler.at(segments[::stride], rows[::stride]))
    weights = _fit_regressions(ridge, sampler, segments, rows)
    ridge.weight = weights[-1].clone()
    cross_fit = CrossFit(sampler, rows[per_fold::per_fold].contiguous(), weights[:-1])

    # Reading an origin costs about as much as 32 leads.
    stride = 1 + len(rows) * group_size * (span + 32) // _ERROR_CELLS
    independent_paths = sampler.origins / (1 + span / 2)  # origins half a span apart count as new
    errors = _fit_volatility(
        ridge, cross_fit, segments[::stride], rows[::stride], independent_paths
    )
    by_column = [
        own if (~own.isnan()).any(1).sum() >= _LEAST_OWN_ERRORS else errors.flatten(0, 1)
        for own in errors.unbind(1)
    ]
    distributions = [fit_errors(own, independent_paths) for own in by_column]
    ridge.error_size, ridge.error_quantiles = map(torch.stack, zip(*distributions, strict=True))
    if group_size < ridge.shape.columns:
        errors = _errors_at_shared_origins(ridge, cross_fit, train)
    return Residuals(by_column, errors, independent_paths, train.mask & False), cross_fit


def _errors_at_shared_origins(
    ridge: "RidgeMarginals", cross_fit: CrossFit, train: Series
) -> Tensor:
    """[origin, column, some leads]: many columns' errors at the same origins, to correlate.

    The origins come from all members of a collection, or else from the later rows.
    """
    columns, span, last = ridge.shape.columns, ridge.span, len(train) - 1
    count = min(_SHARED_ORIGINS, max(8, _MOST_INSTANCES // 2 // columns))
    latest = len(train) - max(_SHARED_ORIGINS, 16 * span)
    first = 1 if ridge.shape.members else max(1, latest, len(train) // 4)
    rows = torch.linspace(first, last, count).long().unique()
    segments = (train.members()[1][rows, None] * columns + torch.arange(columns)).flatten()
    rows = rows.repeat_interleave(columns).maximum(cross_fit.sampler.start[segments])
    leads = torch.linspace(0, span - 1, min(span, _SHARED_LEADS)).long()
    errors, _ = _errors(ridge, cross_fit, segments, rows.clamp(max=last), leads)
    return errors.view(-1, columns, len(leads))


def _fit_regressions(
    ridge: "RidgeMarginals", sampler: InstanceSampler, segments: Tensor, rows: Tensor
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

    def regressors_at(leads: Tensor) -> tuple[Tensor, Tensor]:
        """[regressor, instance, lead], and the base forecast [instance, lead]."""
        parts = [features.at_leads(*pair, leads) for pair in zip(chunks, origins, strict=True)]
        return torch.cat([p.regressors for p in parts], 1), torch.cat([p.base for p in parts])

    def table_at(leads: Tensor) -> tuple[Tensor, Tensor]:
        at_leads, base = regressors_at(leads)
        values, observed = sampler.targets(instances, segments, leads)
        target = (values - base) / scale * observed
        limit = _size_at_level(target, _TARGET_LEVEL)
        table = torch.cat([ridge.clip_at_leads(at_leads), target.clamp(-limit, limit)[None]])
        return table.mul_(observed * instance_weight).permute(2, 0, 1), observed.T

    at_leads = regressors_at(torch.tensor([0, span // 2, span - 1]))[0].flatten(1).T
    sizes = [_size_at_level(table, _LIMIT_LEVEL) for table in (at_origin, at_leads)]
    ridge.limits = _LIMIT_MARGIN * torch.cat(sizes)
    # The anchor's own rows are not clipped: a real jump in them must reach the forecast.
    recent = features.origin_layout["recent"].start
    ridge.limits[recent : recent + anchor_rows] = torch.finfo(torch.float32).max
    shared = ridge.clip_at_origin(at_origin) * instance_weight
    return fit_weights(shared, table_at, span, ridge.group_size, _prior_weights(features))
