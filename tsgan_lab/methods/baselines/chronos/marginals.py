"""A pre-trained network's quantiles, as a quantile function for each step and column."""

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.normal_scores import normal_level, normal_quantile
from tsgan_lab.methods.baselines.chronos import pretrained
from tsgan_lab.methods.baselines.chronos.rolling_origins import RollingWindows
from tsgan_lab.methods.baselines.copula.residuals import Residuals, SharedErrors
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.marginals import (
    MarginalForecast,
    Marginals,
    QuantileFunction,
    knot_scores,
)
from tsgan_lab.methods.baselines.ridge.lags import group_size_of
from tsgan_lab.methods.baselines.shared_origins import end_of

_SPAN = 1024  # the most steps that Chronos-2 predicts in one pass
_LEAST_CONTEXT = 128
# The network never says exactly 0. Where a history has zeros and nothing below, a quantile under
# this share of its mean counts as one.
_NEAR_ZERO = 0.02

# The earlier windows only show how errors move together, so a short context does, at an eighth of
# the cost. One column needs few of them; the correlation of two columns needs more.
_WINDOW_CONTEXT, _WINDOW_STEPS = 256, (8, 64)
_LEAST_WINDOWS, _WINDOWS_OF_ONE_COLUMN, _MOST_WINDOWS = 4, 8, 48
_ROWS_PER_WINDOW_ROW = 8  # beyond the least, the windows cover at most an eighth of the rows
_MOST_SERIES, _MOST_INSTANCES = 48, 192


class ChronosMarginals(Marginals):
    """The columns of a group are forecast together, beside the covariates and a holiday flag."""

    revision: Tensor  # of the weights, as ASCII

    def __init__(self, shape: Shape, name: str, context: int) -> None:
        super().__init__()
        self.shape, self.name = shape, name
        self.span, self.group_size = _SPAN, group_size_of(shape)
        # Room for a history to grow, without dating thousands of empty rows before a short one.
        self.context = min(context, max(_LEAST_CONTEXT, 2 * (shape.train_rows + shape.spare_rows)))
        holiday = [] if shape.holiday is None else [shape.holiday]
        self.known = [*holiday, *range(shape.calendar, shape.known - shape.attributes)]
        self.register_buffer("revision", torch.zeros(0, dtype=torch.uint8))

    def fetch(self) -> None:
        self.revision = torch.tensor(list(pretrained.fetch(self.name).encode()), dtype=torch.uint8)

    def fit(self, train: Series) -> tuple[Residuals, None]:
        """Fits nothing. The errors are the truth's normal scores in the last windows."""
        self.fetch()
        end, series = (
            end_of(train),
            max(1, self.shape.members) * self.shape.columns,
        )
        steps = min(max(self.shape.horizon, _WINDOW_STEPS[0]), _WINDOW_STEPS[1], max(1, end // 4))
        most = min(_MOST_WINDOWS, _MOST_INSTANCES // min(series, _MOST_SERIES))
        most = most if series > 1 else _WINDOWS_OF_ONE_COLUMN
        count = min(most, max(_LEAST_WINDOWS, end // (_ROWS_PER_WINDOW_ROW * steps)))
        # One row more than a window apart, so that they begin at different times of day.
        first = max(1, end // 3, end - steps - (count - 1) * (steps + 1))
        windows = RollingWindows.of(train, first, count, steps, self.group_size, _MOST_SERIES)
        forecast = windows.quantiles(self, min(self.context, _WINDOW_CONTEXT))
        scores, low, high = forecast.scores(windows.truth), *forecast.at_scores(-1, 1)
        paths = scores.view(-1, self.group_size, steps)
        shared = None
        if series > self.group_size:
            sizes = windows.by_series((high - low).mean(1, keepdim=True)).nanmean(0)[..., 0]
            # n origins lose one of their n degrees of freedom to the mean, and a new one adds it.
            understatement = (count + 1) / (count - 1)
            fields = windows.by_series(scores), sizes.nan_to_num(), windows.origins.groups
            shared = SharedErrors(*fields, understatement)
        return Residuals(list(paths.unbind(1)), paths, len(paths), train.mask & False, shared), None

    def instances(self, history: History, horizon: int) -> InstanceBatch:
        return InstanceBatch.of(history, horizon)[0]

    def forward(
        self, instances: InstanceBatch, steps: int, scaling: Tensor | None = None
    ) -> MarginalForecast:
        size, device = self.group_size, instances.rows.device
        before = torch.arange(-min(self.context, instances.values.shape[1]), 0, device=device)
        values, groups = instances.cells_at(before), instances[::size]
        offsets = torch.arange(-len(before), steps, device=device)
        known = groups.known_at(offsets)[..., self.known].mT  # [group, covariate, row]
        others = groups.past_at(before).view(len(groups), len(before), self.shape.past).mT
        targets = values.view(-1, size, len(before))
        past = torch.cat([targets, others, known[..., :-steps]], 1)
        begun = (~targets.isnan()).any(1, keepdim=True).cumsum(2) > 0
        future = past.new_full((*past.shape[:2], steps), torch.nan)
        future[:, size + self.shape.past :] = known[..., -steps:]

        revision = bytes(self.revision.tolist()).decode()
        levels, found = pretrained.quantiles(
            self.name, revision, past.where(begun, torch.nan), future
        )
        knots = as_knots(levels, found[:, :size].flatten(0, 1).sort(2).values)
        least = values.nan_to_num(torch.inf).amin(1, keepdim=True)
        near_zero = (_NEAR_ZERO * values.nanmean(1, keepdim=True)).where(least == 0, -torch.inf)
        knots = knots.where(knots > near_zero[..., None], 0)
        # It takes a history without any value for one of zeros.
        location = instances.fallback[:, None].where(least.isinf(), 0).expand(-1, steps)
        floor = torch.where(least == 0, 0.0, -torch.inf)
        quantiles = QuantileFunction(location, torch.ones_like(floor), knots, floor)
        return MarginalForecast(quantiles, volatility=floor[:, :0], scaling=floor[:, :0])


def as_knots(levels: Tensor, quantiles: Tensor) -> Tensor:
    """Rising `quantiles` [..., level] → [..., knot].

    Between the levels they are linear in the normal score. Beyond, a tail is exponential through
    its outer two quantiles: linear in the logarithm of its probability.
    """
    z, wanted = normal_quantile(levels), knot_scores(levels)
    below = (torch.searchsorted(z, wanted) - 1).clamp(0, len(z) - 2)
    low, high, level = levels[below], levels[below + 1], normal_level(wanted)
    share = (wanted - z[below]) / (z[below + 1] - z[below])
    share = share.where(wanted >= z[0], (level / low).log() / (high / low).log())
    upper = ((1 - level) / (1 - low)).log() / ((1 - high) / (1 - low)).log()
    return quantiles[..., below].lerp(
        quantiles[..., below + 1], share.where(wanted <= z[-1], upper)
    )
