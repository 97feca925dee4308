"""What the generator of format 1 is told about a forecast before any noise enters."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tsgan_lab.methods.baselines.format1.lags import Cases, Lags
from tsgan_lab.methods.baselines.ridge.hierarchical_ridge import predict
from tsgan_lab.methods.baselines.ridge.masked import signed_log

WINDOWS = (2, 8, 24, 96)  # rows over which recent volatility and gaps are measured
PROBES = 48  # rows sampled for the volatility of longer stretches
VOLATILITIES = len(WINDOWS) + 4


@dataclass(frozen=True)
class Situation:
    """Sizes are in units of the ridge's error, so that one network serves every column and lead."""

    centre: Tensor  # [case, lead], the ridge forecast
    size: Tensor  # [case, lead], its mean absolute error
    lagged: Tensor  # [case, input], the ridge's regressors at the origin
    state: Tensor  # [case, input]: volatilities first, then gaps and levels
    at_leads: Tensor  # [case, lead, input]


def input_widths(lags: Lags) -> tuple[int, int, int]:
    """Of `lagged`, `state` and `at_leads`."""
    at_origin, at_leads = lags.widths
    return at_origin, VOLATILITIES + len(WINDOWS) + 3, at_leads + 6 + 5 * bool(lags.cycles)


def describe(
    lags: Lags, error_size: Tensor, cases: Cases, leads: Tensor, weight: Tensor
) -> Situation:
    at_origin, at_leads = lags.at_origin(cases), lags.at_leads(cases, leads)
    correction = predict(at_origin, at_leads, weight)
    centre = lags.carried(cases, leads) + correction
    size = error_size[cases.columns[:, None], leads]
    step_size, mean_size = error_size[cases.columns, :1], error_size.mean(1)[cases.columns, None]

    ahead = (leads + 1.0).expand_as(centre)
    own = [correction / size, centre, centre - cases.usual(leads), ahead, ahead.log(), 1 / ahead]
    if lags.cycles:
        # How earlier cycles behaved at this time: their scatter, roughness, middle and extremes.
        cycles = len(lags.cycles)
        same_time, step_before = at_leads[..., :cycles], at_leads[..., cycles : 2 * cycles]
        misses = same_time - correction[..., None]
        earlier = cases.value(lags.seasonal[leads])
        own += [
            _log_size(misses, size),
            _log_size(same_time - step_before, step_size),
            misses.median(2).values / size,
            (earlier.amin(2) - centre) / size,
            (earlier.amax(2) - centre) / size,
        ]
    return Situation(
        centre,
        size,
        signed_log(at_origin / mean_size),
        _state(lags, cases, step_size, mean_size),
        torch.cat([signed_log(at_leads / size[..., None]), torch.stack(own, 2)], 2),
    )


def _state(lags: Lags, cases: Cases, step_size: Tensor, mean_size: Tensor) -> Tensor:
    device = cases.rows.device
    recent = torch.arange(-min(lags.context, WINDOWS[-1] + 1), 0, device=device)
    moves, seen = cases.anomaly(recent).diff(dim=1), cases.observed(recent).float()
    state = [_log_size(moves[:, -rows:], step_size[:, 0]) for rows in WINDOWS]
    # Changes over one step and over a horizon, lately and throughout, stand in for recent errors.
    stride = max(1, min(lags.span, lags.context // 2))
    reach = lags.context - stride
    for rows in (min(reach, 3 * stride), reach):
        probes = -torch.linspace(1, rows, PROBES, device=device).long()
        anomaly = cases.anomaly(probes)
        state.append(_log_size(anomaly - cases.anomaly(probes - 1), step_size[:, 0]))
        state.append(_log_size(anomaly - cases.anomaly(probes - stride), mean_size[:, 0]))
    state += [seen[:, -rows // 2 :].mean(1) for rows in WINDOWS]
    last = recent[-1:]
    state += [cases.value(last)[:, 0], cases.anomaly(last)[:, 0], mean_size[:, 0].log()]
    return torch.stack(state, 1)


def _log_size(changes: Tensor, unit: Tensor) -> Tensor:
    return (changes.abs().mean(-1) / unit + 0.05).log()
