"""The generator `linear`, which standardises each column once for all time."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape, fill_forward
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.methods.baselines.format1.lags import Cases, Lags, read_rows
from tsgan_lab.methods.baselines.format1.ridge import fit_ridge, fold_of
from tsgan_lab.methods.baselines.format2.calendar_regression import CalendarRegression
from tsgan_lab.methods.baselines.ridge.hierarchical_ridge import predict
from tsgan_lab.randomness import integers

MOST_ERROR_PATHS = 4096
MOST_ERROR_CELLS = 4_000_000
CELLS_AT_ONCE = 16_384  # cases times leads; small enough for the regressors to stay in cache


@dataclass(frozen=True)
class HeldOut:
    """The training rows, with a profile and weights that were fitted without each row's block."""

    series: Cases
    origins: Tensor
    weights: Tensor  # [fold, group, lead, regressor]

    def to(self, device: torch.device) -> "HeldOut":
        series = Cases(*(table.to(device) for table in vars(self.series).values()))
        return HeldOut(series, self.origins.to(device), self.weights.to(device))

    def random_cases(self, count: int, rng: torch.Generator) -> Cases:
        origins = self.origins[integers(len(self.origins), (count,), self.origins, rng)]
        columns = integers(self.series.values.shape[1], (count,), origins, rng)
        return self.series.at(origins, columns)

    def weight(self, cases: Cases, leads: Tensor) -> Tensor:
        """[case, lead, regressor]."""
        groups = self.weights.shape[1]
        which = fold_of(cases.rows, self.origins) * groups + cases.columns % groups
        return self.weights.flatten(0, 1).index_select(1, leads).index_select(0, which)


@GENERATORS.register("linear")
class Linear(Sampler):
    """A calendar profile, plus one ridge regression per lead on the departures from it.

    A path is that forecast plus the errors of one training origin, taken whole, so it keeps their
    dependence over time and between columns. They are cross-validated errors, since fitted ones
    are too small on a short series. Past the trained horizon, each path becomes its own history.
    """

    reads_covariates = True

    standard: Tensor  # [2, column]: mean and standard deviation
    weight: Tensor  # [group, lead, regressor]
    errors: Tensor  # [column, error path, lead], in units of `error_size`
    error_size: Tensor  # [column, lead]
    floor: Tensor  # [column]
    persistence: Tensor  # [past covariate]: autocorrelation at one step

    def __init__(self, shape: Shape) -> None:
        lags = Lags(shape)
        super().__init__(shape, lags.context)
        self.lags = lags
        self.profile = CalendarRegression(shape)
        for name in ("standard", "weight", "errors", "error_size", "floor", "persistence"):
            self.register_buffer(name, torch.zeros(0))

    @property
    def least_context(self) -> int:
        """Older rows are welcome but not needed: the profile stands in for them."""
        return min(self.context, self.shape.context)

    def lowest(self) -> Tensor:
        return self.floor * self.standard[1] + self.standard[0]

    def initialise(self, train: Series) -> HeldOut:
        return self.refit(train)

    @torch.no_grad()
    def refit(self, train: Series) -> HeldOut:
        count = train.mask.sum(0).clamp_min(1)
        mean = (train.values * train.mask).sum(0) / count
        deviation = (((train.values - mean) * train.mask).square().sum(0) / count).sqrt()
        self.standard = torch.stack([mean, deviation.where(deviation > 0, 1.0)])
        values = (train.values - mean) / self.standard[1]
        self.floor = _floor(values, train.mask)
        features = train.features[: len(train)]
        profile = self.profile.fit(features, values, train.mask)
        anomalies = fill_forward((values - profile).where(train.mask, torch.nan))
        self.lags.anomaly_range = torch.stack([anomalies.amin(0), anomalies.amax(0)])
        lagged = (train.past[1:] * train.past[:-1]).sum(0)
        self.persistence = (lagged / train.past.square().sum(0).clamp_min(1e-12)).clamp(0, 1)

        origins = train.origins(self.context, self.lags.span)
        tables = (profile + anomalies, train.mask.contiguous(), train.past)
        series = Cases(*tables, origins, profile, features, origins, torch.zeros_like(origins))
        rng = torch.Generator().manual_seed(0)
        weights = fit_ridge(self.lags, series, origins, rng)
        self.weight = weights[-1].clone()
        held_out = HeldOut(series, origins, weights[:-1])
        self._keep_errors(held_out, rng)
        return held_out

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        span, (batch, _, columns) = self.lags.span, history.values.shape
        first, stop = (
            int(history.origins.min()) - self.context,
            int(history.origins.max()) + horizon,
        )
        rows = torch.arange(first, stop, device=history.origins.device)
        features = history.features[rows.clamp(0, len(history.features) - 1)]
        profile, times = self.profile(features), history.origins - first
        values, mask, past = (
            table[:, -self.context :] for table in (history.values, history.mask, history.past)
        )
        values = (values - self.standard[0]) / self.standard[1]
        if not mask.all():
            usual = read_rows(profile, times, torch.arange(-self.context, 0, device=rows.device))
            anomalies = (values - usual).where(mask, torch.nan).transpose(0, 1)
            values = usual + fill_forward(anomalies.flatten(1)).view_as(anomalies).transpose(0, 1)

        blocks = []
        for start in range(0, horizon, span):
            ends = torch.arange(1, len(values) + 1, device=rows.device) * self.context
            values_table, mask_table, past_table = (t.flatten(0, 1) for t in (values, mask, past))
            cases = Cases(
                values_table,
                mask_table,
                past_table,
                ends.repeat_interleave(columns),
                profile,
                features,
                (times + start).repeat_interleave(columns),
                torch.arange(columns, device=rows.device).repeat(len(values)),
            )
            steps = min(span, horizon - start)
            block = self._draw_block(cases, steps, 1 if start else paths, rng).flatten(0, 1)
            blocks.append(block)
            if start + span < horizon:
                if start == 0:
                    values, mask, past = (t.repeat(paths, 1, 1) for t in (values, mask, past))
                    times = times.repeat(paths)
                values, mask, past = self._roll_on(values, mask, past, block)
        drawn = torch.cat(blocks, 1).view(paths, batch, horizon, columns)
        return drawn * self.standard[1] + self.standard[0]

    def floats_per_path(self, horizon: int) -> int:
        history = 3 * self.context if horizon > self.lags.span else 0
        return (4 * horizon + history) * self.shape.columns + history * self.shape.past + 16

    def draw(self, cases: Cases, leads: Tensor, weight: Tensor, picks: Tensor) -> Tensor:
        """Standardised paths [draw, case, lead], from error paths `picks` [2, draw, case]."""
        size = self.error_size[cases.columns, : len(leads)]
        paths = self.centre(cases, leads, weight) + size * self.noise(cases, len(leads), picks[0])
        return paths.maximum(self.floor[cases.columns, None])

    def centre(self, cases: Cases, leads: Tensor, weight: Tensor) -> Tensor:
        regressors = self.lags.at_origin(cases), self.lags.at_leads(cases, leads)
        return self.lags.carried(cases, leads) + predict(*regressors, weight)

    def noise(self, cases: Cases, steps: int, picks: Tensor) -> Tensor:
        """[*picks.shape, step]. Columns that are given the same pick keep their dependence."""
        which = cases.columns * self.errors.shape[1] + picks
        drawn = self.errors.flatten(0, 1)[:, :steps].index_select(0, which.flatten())
        return drawn.view(*picks.shape, steps)

    def _draw_block(self, cases: Cases, steps: int, draws: int, rng: torch.Generator) -> Tensor:
        """[draw, origin, step, column], for cases that list every column of each origin."""
        columns = self.shape.columns
        leads = torch.arange(steps, device=cases.rows.device)
        picks = integers(self.errors.shape[1], (2, draws, len(cases.rows) // columns), leads, rng)
        picks = picks.repeat_interleave(columns, 2)

        def draw_part(part: Cases, which: slice) -> Tensor:
            weight = self.weight[:, :steps]
            weight = weight[part.columns] if len(weight) > 1 else weight
            return self.draw(part, leads, weight, picks[..., which])

        drawn = torch.cat(_in_parts(cases, steps + 4, draw_part), 1)
        return drawn.view(draws, -1, columns, steps).mT

    def _roll_on(
        self, values: Tensor, mask: Tensor, past: Tensor, block: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        # Nothing forecasts the past-only covariates, so they fade to their training mean.
        ahead = torch.arange(1, block.shape[1] + 1, device=block.device)[:, None]
        faded = past[:, -1:] * self.persistence**ahead
        pairs = (values, block), (mask, torch.ones_like(block, dtype=torch.bool)), (past, faded)
        values, mask, past = (torch.cat(pair, 1)[:, -self.context :] for pair in pairs)
        return values, mask, past

    def _keep_errors(self, held_out: HeldOut, rng: torch.Generator) -> None:
        columns, span, device = self.shape.columns, self.lags.span, held_out.origins.device
        count = min(MOST_ERROR_PATHS, max(32, MOST_ERROR_CELLS // (columns * span)))
        origins = held_out.origins[torch.randperm(len(held_out.origins), generator=rng)[:count]]
        every_column = torch.arange(columns, device=device).repeat_interleave(len(origins))
        cases = held_out.series.at(origins.repeat(columns), every_column)
        leads = torch.arange(span, device=device)

        def errors_of(part: Cases, _: slice) -> Tensor:
            error = part.value(leads) - self.centre(part, leads, held_out.weight(part, leads))
            return error.where(part.observed(leads), torch.nan)

        errors = torch.cat(_in_parts(cases, span + 4, errors_of)).view(columns, -1, span)
        self.errors, self.error_size = _complete(errors, rng)


def _floor(values: Tensor, mask: Tensor) -> Tensor:
    """A column's minimum if it keeps coming to rest there, as solar power does; else far below."""
    lowest = values.where(mask, torch.inf).amin(0)
    resting = values == lowest
    visits = (resting[1:] & ~resting[:-1]).sum(0)
    often = (visits >= 5) & ((resting & mask).sum(0) >= 0.02 * mask.sum(0))
    return lowest.where(often, torch.finfo(values.dtype).min)


def _in_parts(cases: Cases, cost: int, work: Callable[[Cases, slice], Tensor]) -> list[Tensor]:
    size = max(1, CELLS_AT_ONCE // cost)
    parts = (slice(start, start + size) for start in range(0, len(cases.rows), size))
    return [work(cases.part(which), which) for which in parts]


def _complete(errors: Tensor, rng: torch.Generator) -> tuple[Tensor, Tensor]:
    """Centre and scale errors [column, path, lead] with NaN for gaps; return them and the scale."""
    enough = (~errors.isnan()).sum(1, keepdim=True) > 1
    errors = (errors - errors.nanmean(1, keepdim=True)).where(enough, torch.nan)
    size = errors.abs().nanmean(1)
    # A column that was hardly observed is as uncertain as its own spread.
    size = size.where(enough[:, 0], size.nanmean(1, keepdim=True)).nan_to_num(1.0).clamp_min(1e-6)
    errors = errors / size[:, None]
    if errors.isnan().any():
        # A gap repeats its neighbour in the path, which keeps both the spread and the continuity.
        span = errors.shape[2]
        for lead in range(1, span):
            errors[..., lead] = errors[..., lead].where(
                errors[..., lead].isfinite(), errors[..., lead - 1]
            )
        for lead in reversed(range(span - 1)):
            errors[..., lead] = errors[..., lead].where(
                errors[..., lead].isfinite(), errors[..., lead + 1]
            )
        for column in errors:
            empty = column[:, 0].isnan()
            donors = column[~empty] if not empty.all() else torch.randn(column.shape, generator=rng)
            picks = torch.randint(len(donors), (int(empty.sum()),), generator=rng)
            column[empty] = donors[picks].to(column)
        errors -= errors.mean(1, keepdim=True)
    return errors, size
