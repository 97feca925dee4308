"""The calendar, covariates, attributes and seasonal lags, for a generator that draws row by row.

Let f(t) be the features known in advance: the calendar with its holidays, the known covariates and
a member's attributes. The calendar's weekday fades in over the night, so f also has one that
switches at midnight, as a tariff does. They act in two ways. Their effect g, a linear map plus a
small MLP that are trained with the generator, is taken off the series, and the networks model the
residual r:

    x(t) = g(f(t)) + r(t)

So a price or a Sunday moves a path by the same amount at every lead, and errors in g do not add up
along it. Beside that, generator and critic read the conditions of the row that is to be drawn:

    f(t)
    r(t − s) − r(t − s − 1)     the move at the same time, for each seasonal lag s
    r(t − 1) − r(t − s − 1)     how far the series stands from where it stood then
    the past covariates at t − 1
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape, fill_forward

# These were chosen by trial, on the validation rows of German load and on simulated daily series.
_SEASONS, _CYCLES = 2, 3  # such as the last three days and the last three weeks
_EFFECT_WIDTH = 64
_EFFECT_GAIN = 0.3  # of the series' sd, so that the effect learns at the pace of the networks
_LEAST_FEATURE_SD = 0.3  # keeps a rare flag, such as a holiday's, from being scaled up too far
_PLENTY_OF_ROWS = 20_000  # with fewer, all but the linear effect is scaled by √(rows / this)

_MOST_DAYS = 12  # short seasons in a long one, for each to get a flag
_LONGEST_LAG = 3000  # every origin copies this much history
_MOST_LAGGED_COLUMNS = 16  # every column reads all lags, so the weights grow with their square
_ROWS_PER_LAG = 4  # a lag is used if the training rows hold it this many times
_BOUND = 8.0  # in sds. Bounded inputs give bounded moves, so no path can grow exponentially


@dataclass(frozen=True)
class ConditionedRows:
    residuals: Tensor  # [batch, time, column]: what `encode` reads in place of the values
    conditions: Tensor  # [batch, keep, width], of the row that follows each of the last `keep`
    effect: Tensor  # [batch, keep, column]: g of those rows


class Conditions(nn.Module):
    """Computes the effect and the conditions. A `ConditionalGenerator` has one.

    Args:
        shape: The sizes of the data.
        enabled: If False, the effect is 0 and there is no condition and no weight.
        seasonal_lags: If False, the lags are left out, for a network that reads them itself.

    Attributes:
        width: The number of conditions.
        lookback: The rows of history that the lags reach.
    """

    feature_moments: Tensor  # [2, feature]: the mean, and 1 / sd or 0 for one that never varied
    feature_range: Tensor  # [2, feature], standardised
    series_sd: Tensor  # [column]
    change_size: Tensor  # [1 + lag, column]: the root mean square change over a row and each lag
    persistence: Tensor  # [past covariate]: its autocorrelation at lag 1
    is_calendar: Tensor  # [feature]
    lags: Tensor

    def __init__(self, shape: Shape, enabled: bool = True, seasonal_lags: bool = True) -> None:
        super().__init__()
        self.days, self.day_length = _days(shape), min(shape.seasons, default=1)
        self.known, self.past = (shape.known + self.days, shape.past) if enabled else (0, 0)
        # Smaller inputs are learnt more slowly, which keeps a short series from being memorised.
        self.pace = min(1.0, shape.train_rows * max(1, shape.members) / _PLENTY_OF_ROWS) ** 0.5
        lags = _seasonal_lags(shape) if enabled and seasonal_lags else []
        self.width = self.known + self.past + 2 * len(lags) * shape.columns
        self.lookback = max(lags, default=-1) + 1
        self.register_buffer("lags", torch.tensor(lags, dtype=torch.long), persistent=False)
        feature = torch.arange(self.known)
        is_calendar = (feature < shape.calendar) | (feature >= shape.known)
        self.register_buffer("is_calendar", is_calendar, persistent=False)
        for name, size in {
            "feature_moments": (2, self.known),
            "feature_range": (2, self.known),
            "series_sd": (shape.columns,),
            "change_size": (1 + len(lags), shape.columns),
            "persistence": (self.past,),
        }.items():
            self.register_buffer(name, torch.ones(size), persistent=enabled)
        if self.known:
            self.linear = zero_linear(self.known, shape.columns)
            hidden = nn.Linear(self.known, _EFFECT_WIDTH)
            self.mlp = nn.Sequential(hidden, nn.SiLU(), zero_linear(_EFFECT_WIDTH, shape.columns))

    def fit(self, train: Series) -> None:
        """Measure the scales. The effect starts at 0, and only gradient steps move it."""
        if not self.width:
            return
        if self.known:
            features = self._unscaled(train, torch.arange(len(train)))
            sd, mean = torch.std_mean(features, 0, correction=0)
            gain = (sd > 0) / sd.clamp(min=_LEAST_FEATURE_SD)
            self.feature_moments = torch.stack([mean, gain])
            self.feature_range = torch.stack(((features - mean) * gain).aminmax(dim=0))
        self.series_sd = train.values.std(0, correction=0)
        changes = (train.values[lag:] - train.values[:-lag] for lag in [1, *self.lags.tolist()])
        size = torch.stack([change.square().mean(0).sqrt() for change in changes])
        self.change_size = size.where(size > 1e-6, 1.0)
        self.persistence = train.past_persistence()

    @torch.no_grad()
    def set_linear_effect(self, weights: Tensor) -> None:
        """Start from g = f @ `weights` [feature, column], for standardised features f."""
        self.linear.weight.copy_((weights / (_EFFECT_GAIN * self.series_sd)).nan_to_num(0, 0, 0).T)

    def ignore_calendar(self) -> None:
        """From now on the calendar's features are 0."""
        self.feature_moments[1, self.is_calendar] = 0
        self.feature_range[:, self.is_calendar] = 0

    def features(self, table: Series | History, rows: Tensor) -> Tensor:
        """Standardised f [..., feature] at `rows` [...] of the table's features."""
        if not self.known:
            return table.values.new_zeros(*rows.shape, 0)
        mean, gain = self.feature_moments
        return (self._unscaled(table, rows) - mean) * gain

    def _unscaled(self, table: Series | History, rows: Tensor) -> Tensor:
        flat = rows.clamp(0, len(table.features) - 1).flatten()
        features = table.features.index_select(0, flat)
        if self.days:
            assert table.clock is not None
            day = table.clock[flat, 1, None] // self.day_length
            features = torch.cat([features, day == torch.arange(self.days, device=day.device)], 1)
        return features.unflatten(0, rows.shape)

    def effect(self, features: Tensor) -> Tensor:
        """g [..., column] of standardised features. Beyond the training range it is linear."""
        if not self.known:
            return features.new_zeros(*features.shape[:-1], len(self.series_sd))
        effect = self.linear(features) + self.pace * self.mlp(features.clamp(*self.feature_range))
        return _EFFECT_GAIN * self.series_sd * effect

    def residuals(self, history: History, offsets: Tensor) -> tuple[Tensor, Tensor]:
        """r, and where it is observed: each [batch, offset, column], for negative `offsets`."""
        rows = history.values.shape[1] + offsets
        values, mask = (
            t.index_select(1, rows.clamp(min=0)) for t in (history.values, history.mask)
        )
        # The windows of nearby origins overlap, so each row's effect is computed once.
        times, cell = (history.origins[:, None] + offsets).unique(return_inverse=True)
        effect = self.effect(self.features(history, times)).index_select(0, cell.flatten())
        return values - effect.view_as(values), mask & (rows >= 0)[:, None]

    def forward(self, history: History, rows: int, keep: int) -> ConditionedRows:
        """The last `rows` rows of the history, and the conditions after the last `keep` of them."""
        device = history.values.device
        targets = torch.arange(1 - keep, 1, device=device)
        features = self.features(history, history.origins[:, None] + targets)
        if not self.width:
            return ConditionedRows(history.values[:, -rows:], features, self.effect(features))
        rows = min(rows, history.values.shape[1])
        residuals, observed = self.residuals(history, torch.arange(-rows, 0, device=device))
        # A gap holds the last residual before it, not the last value, which had another effect.
        observed[:, 0] = True
        by_row = residuals.where(observed, torch.nan).transpose(0, 1)
        residuals = fill_forward(by_row.flatten(1)).view_as(by_row).transpose(0, 1)

        offsets = torch.arange(-keep, 1, device=device)[:, None] - self.lags
        then, observed = (
            table.unflatten(1, offsets.shape)
            for table in self.residuals(history, offsets.flatten())
        )
        conditions = self.assemble(
            features,
            residuals[:, -keep:],
            then[:, 1:],
            then[:, :-1],
            observed[:, 1:] & observed[:, :-1],
            history.past[:, -keep:, : self.past],
        )
        return ConditionedRows(residuals, conditions, self.effect(features))

    def assemble(
        self,
        features: Tensor,
        last: Tensor,
        then: Tensor,
        before_then: Tensor,
        observed: Tensor,
        past: Tensor,
    ) -> Tensor:
        """The conditions [..., width] of a row t.

        `last` is r(t − 1), [..., column]. `then` is r(t − s) and `before_then` r(t − s − 1), each
        [..., lag, column]; where they are not both `observed`, their conditions are 0.
        """
        move = (then - before_then) / self.change_size[0] * observed
        distance = (last[..., None, :] - before_then) / self.change_size[1:] * observed
        parts = [features, move.flatten(-2), distance.flatten(-2), past]
        return self.pace * torch.cat(parts, -1).clamp(-_BOUND, _BOUND)


class FreeRun:
    """The conditions along paths that grow by one row at a time.

    Attributes:
        start: The history's last `window` rows, with the conditions of the first step.
        effect: [batch, horizon, column], which turns the drawn residuals into values.
    """

    def __init__(
        self, conditions: Conditions, history: History, window: int, horizon: int, paths: int
    ) -> None:
        self._conditions, self._paths, self._step = conditions, paths, 0
        self.start: ConditionedRows = conditions(history, window, 1)
        steps = torch.arange(horizon, device=history.values.device)
        self._features = conditions.features(history, history.origins[:, None] + steps)
        self.effect = conditions.effect(self._features)
        if horizon == 1 or not conditions.width:
            return
        # One table holds the true rows that some lag will read, and then the drawn ones.
        offsets = steps[:, None, None] - conditions.lags - steps[:2, None]  # [step, 2, lag]
        true = offsets[offsets < 0].unique()
        self._cells = torch.where(
            offsets < 0, torch.searchsorted(true, offsets), len(true) + offsets
        )
        rows, observed = (table.transpose(0, 1) for table in conditions.residuals(history, true))
        to_come = horizon if len(true) else 0, *rows.shape[1:]
        self._rows = torch.cat([rows, rows.new_zeros(to_come)]).repeat(1, paths, 1)
        self._observed = torch.cat([observed, observed.new_ones(to_come)])
        self._true, self._past = len(true), history.past[:, -1, : conditions.past]

    def after(self, row: Tensor) -> Tensor:
        """The conditions [path × batch, width] that follow the residual `row` [path × batch, …].

        Call it once for each drawn row but the last. Past covariates decay as an AR(1) would.
        """
        conditions, paths = self._conditions, self._paths
        if not conditions.width:
            return row[:, :0]
        if self._true:
            self._rows[self._true + self._step] = row
        self._step += 1
        cells = self._cells[self._step]
        then, before_then = (
            self._rows.index_select(0, cells.flatten()).unflatten(0, cells.shape).transpose(1, 2)
        )
        observed = self._observed[cells].all(0).transpose(0, 1).repeat(paths, 1, 1)
        features = self._features[:, self._step].repeat(paths, 1)
        past = (self._past * conditions.persistence**self._step).repeat(paths, 1)
        return conditions.assemble(features, row, then, before_then, observed, past)


def zero_linear(inputs: int, outputs: int) -> nn.Linear:
    """A linear layer without a bias that starts at 0."""
    layer = nn.Linear(inputs, outputs, bias=False)
    nn.init.zeros_(layer.weight)
    return layer


def _days(shape: Shape) -> int:
    """How many of the shortest season make up the next, such as 7; 0 unless they are a few."""
    if len(shape.seasons) < 2 or shape.seasons[1] % shape.seasons[0]:
        return 0
    days = shape.seasons[1] // shape.seasons[0]
    return days if days <= _MOST_DAYS else 0


def _seasonal_lags(shape: Shape) -> list[int]:
    if shape.columns > _MOST_LAGGED_COLUMNS:
        return []
    longest = min(_LONGEST_LAG, shape.train_rows // _ROWS_PER_LAG)
    seasons = [season for season in shape.seasons if season > 1][:_SEASONS]
    lags = {season * cycle for season in seasons for cycle in range(1, _CYCLES + 1)}
    return sorted(lag for lag in lags if lag <= longest)
