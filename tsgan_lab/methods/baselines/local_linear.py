"""Ridge regression in each history's own level and scale: a baseline, and where PathGAN starts."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.methods.baselines.cases import Cases, Tensors, Tracks
from tsgan_lab.methods.baselines.errors import Errors, quantile_at
from tsgan_lab.methods.baselines.linear import regress
from tsgan_lab.methods.baselines.reading import Leads, Origin, Reader, Scaling
from tsgan_lab.methods.baselines.ridge import FOLDS
from tsgan_lab.methods.baselines.shrinking import fit_leads
from tsgan_lab.methods.baselines.widths import Widths
from tsgan_lab.randomness import stream

_MOST_CASES = 20_000
_CASES_TIMES_LEADS = 1_000_000  # bounds the time of a fit
_CASES_AT_ONCE = 1024
_CELLS_AT_ONCE = 16_384  # cases times leads; small enough for the regressors to stay in cache
_USUAL_SHARE = 0.999  # of the training cases; beyond them a regressor counts for no more


@dataclass(frozen=True)
class HeldOut(Tensors):
    """The training rows, with a pattern and weights that were fitted without each row's block."""

    tracks: Tracks
    edges: Tensor  # the rows at which a block gives way to the next
    weights: Tensor  # [fold, group, lead, regressor]

    def weight(self, cases: Cases, leads: Tensor) -> Tensor:
        """[case, lead, regressor]."""
        groups = self.weights.shape[1]
        which = torch.bucketize(cases.rows, self.edges) * groups + cases.columns % groups
        return self.weights.flatten(0, 1).index_select(1, leads).index_select(0, which)


@GENERATORS.register("local_linear")
class LocalLinear(Sampler):
    """The calendar's pattern, laid over the history, plus one regression per lead on the rest.

    A history ten times the size gives a forecast ten times the size. Its errors are those of
    cross-validation. Past the trained horizon, each path becomes its own history.
    """

    reads_covariates = columnwise = local = True

    weight: Tensor  # [group, lead, regressor]
    limits: Tensor  # [regressor]
    persistence: Tensor  # [past covariate]: autocorrelation at one step

    def __init__(self, shape: Shape) -> None:
        reader = Reader(shape)
        super().__init__(shape, reader.context)
        self.reader, self.errors, self.widths = reader, Errors(), Widths()
        for name in ("weight", "limits", "persistence"):
            self.register_buffer(name, torch.zeros(0))

    @property
    def least_context(self) -> int:
        return 1

    def initialise(self, train: Series) -> None:
        self.fit(train)

    @torch.no_grad()
    def fit(self, train: Series) -> HeldOut:
        reader, rng = self.reader, stream(0)
        tracks = Tracks.of(train, reader.usual.fit(train), reader.width)
        lagged = (train.past[1:] * train.past[:-1]).sum(0)
        self.persistence = (lagged / train.past.square().sum(0).clamp_min(1e-12)).clamp(0, 1)
        budget = max(1000, min(_MOST_CASES, _CASES_TIMES_LEADS // reader.span) // reader.width)
        count = -(-min(budget, 2 * tracks.origins + 1) // FOLDS) * FOLDS
        cases, drawn = tracks.draw(count, rng, 2 * reader.anchor_rows)
        rows, order = cases.rows[:: reader.width].sort(stable=True)
        cases, drawn = tracks.at(drawn[order], rows), drawn[order]
        self._fit_sizes(cases)
        weights = self._fit_weights(tracks, cases, drawn)
        self.weight = weights[-1].clone()
        held_out = HeldOut(
            tracks, rows[count // FOLDS :: count // FOLDS][: FOLDS - 1].contiguous(), weights[:-1]
        )

        some = torch.arange(0, count, 1 + count * reader.width * (reader.span + 32) // 600_000)
        errors, origins = self._errors(held_out, drawn[some], rows[some])
        independent, leads = tracks.origins / (1 + reader.span / 2), torch.arange(reader.span)
        usual = errors.abs().nanmean(0).clamp(min=1e-6)
        state = torch.cat([origin.state for origin in origins])
        self.widths.fit(state, (errors / usual).flatten(0, 1), independent * reader.width)
        errors /= torch.cat([self.widths(o, leads, reader.span) for o in origins]).view_as(errors)
        self.errors.fit(errors, independent)
        if reader.width < self.shape.columns:
            errors = self._errors_of_all(held_out, train)
        self.errors.fit_columns(errors)
        return held_out

    def centre(self, origin: Origin, ahead: Leads, weight: Tensor) -> Tensor:
        """[case, lead]: what the regression adds to `ahead.base`, in units of the scale."""
        at_origin, at_leads = self._bounded(origin.regressors, ahead.regressors)
        return regress(at_origin, at_leads.permute(1, 2, 0), weight)

    def size(self, cases: Cases, origin: Origin, leads: Tensor) -> Tensor:
        """[case, lead]: the mean absolute error to expect, in units of the scale."""
        usual = self.errors.size[:, leads][cases.columns % len(self.weight)]
        return usual * self.widths(origin, leads, self.reader.span)

    def draw(
        self, cases: Cases, origin: Origin, weight: Tensor, shocks: Tensor, rng: torch.Generator
    ) -> Tensor:
        """Paths [draw, case, lead] from standard normal `shocks` of that shape."""
        leads = torch.arange(shocks.shape[2], device=shocks.device)
        ahead, groups = self.reader.at_leads(cases, origin, leads), cases.columns % len(self.weight)
        errors = self.size(cases, origin, leads)[..., None] * self.errors.knots[groups, None]
        knots = self.centre(origin, ahead, weight)[..., None] + errors
        return ahead.base + origin.scaling.scale * quantile_at(
            knots, self.errors.remembered(shocks)
        )

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        return self._run(history, horizon, paths, rng, held=False)

    def simulate(self, history: History, length: int, paths: int, rng: torch.Generator) -> Tensor:
        """A slight bias would add up over hundreds of horizons, so the level is held in reach."""
        return self._run(history, length, paths, rng, held=True)

    def _pull(self, origin: Origin, steps: int) -> Tensor:
        """[case, step]: nothing near the usual level, and all of the farthest departure seen."""
        reach = self.limits[self.reader.level_regressor] * origin.scaling.scale
        share = (origin.anchor / reach.clamp(min=1e-30)).square().clamp(max=1)
        return origin.anchor * share * torch.arange(1, steps + 1, device=reach.device) / steps

    def _run(
        self, history: History, horizon: int, paths: int, rng: torch.Generator, held: bool
    ) -> Tensor:
        reader, (batch, _, width) = self.reader, history.values.shape
        device, span = history.values.device, self.reader.span
        columns = torch.arange(width, device=device) if history.columns is None else history.columns
        cases = self._cases(history, columns, horizon)
        size = max(1, _CELLS_AT_ONCE // (min(span, horizon) + 8) // reader.width) * reader.width
        blocks, scalings = [], None
        for start in range(0, horizon, span):
            steps, draws = min(span, horizon - start), 1 if start else paths
            shocks = self.errors.shocks(draws, len(cases.rows) // width, columns, steps, rng)
            drawn, found = [], []
            for first in range(0, len(cases.rows), size):
                at = slice(first, first + size)
                part, weight = cases.part(at), self.weight[:, :steps]
                origin = reader.origin(
                    part, scalings if scalings is None else Scaling(*scalings[:, at])
                )
                weight = weight[part.columns] if len(weight) > 1 else weight
                block = self.draw(part, origin, weight, shocks[:, at], rng)
                if held and start:
                    block = block - self._pull(origin, span)[:, :steps] * (block != 0)
                drawn.append(block)
                found.append(torch.stack(list(vars(origin.scaling).values())))
            blocks.append(torch.cat(drawn, 1).flatten(0, 1))
            if start + span < horizon:
                if start == 0:
                    cases, scalings = (
                        _for_each_path(cases, paths),
                        torch.cat(found, 1).repeat(1, paths, 1),
                    )
                cases = self._rolled_on(cases, blocks[-1])
        return torch.cat(blocks, 1).view(paths, batch, width, horizon).mT

    def floats_per_path(self, horizon: int) -> int:
        history = 2 * self.context if horizon > self.reader.span else 0
        return (4 * horizon + history) * self.shape.columns + history * self.shape.past + 16

    def _cases(self, history: History, columns: Tensor, horizon: int) -> Cases:
        batch, device = len(history.values), columns.device
        first, stop = (
            int(history.origins.min()) - self.context,
            int(history.origins.max()) + horizon,
        )
        rows = torch.arange(first, stop, device=device).clamp(0, len(history.features) - 1)
        features = history.features[rows]
        usual = self.reader.usual(features, None if history.dates is None else history.dates[rows])
        values, mask = (
            table[:, -self.context :].mT.flatten(0, 1) for table in (history.values, history.mask)
        )
        columns, strips = columns.repeat(batch), torch.arange(len(values), device=device)
        # A gap holds the last value before it, however long ago; or else 0.
        fallback = values[:, -1].where(values[:, -1] != 0, self.reader.usual.level[columns])
        return Cases(
            values.where(mask, torch.nan).contiguous(),
            usual.T.contiguous(),
            features,
            history.past[:, -self.context :],
            strips,
            torch.full_like(strips, self.context),
            (history.origins - first).repeat_interleave(len(columns) // batch),
            torch.zeros_like(strips),
            columns,
            fallback,
        )

    def _rolled_on(self, cases: Cases, block: Tensor) -> Cases:
        # Nothing forecasts the past-only covariates, so they fade to their training mean.
        ahead = torch.arange(1, block.shape[1] + 1, device=block.device)[:, None]
        faded = cases.past[:, -1:] * self.persistence**ahead
        values, past = (
            torch.cat(pair, 1)[:, -self.context :].contiguous()
            for pair in ((cases.values, block), (cases.past, faded))
        )
        return replace(cases, values=values, past=past, times=cases.times + block.shape[1])

    def _bounded(self, at_origin: Tensor, at_leads: Tensor) -> tuple[Tensor, Tensor]:
        """So that rows from before a shift of level, or a wild one, pull no harder than any did."""
        first, second = self.limits.split([at_origin.shape[-1], len(at_leads)])
        return at_origin.clamp(-first, first), at_leads.clamp(
            -second[:, None, None], second[:, None, None]
        )

    def _parts(self, cases: Cases) -> list[Cases]:
        size = _CASES_AT_ONCE // self.reader.width * self.reader.width
        return [cases.part(slice(start, start + size)) for start in range(0, len(cases.rows), size)]

    def _fit_sizes(self, cases: Cases) -> None:
        """What a history falls back on when it cannot show its own."""
        reader, count = self.reader, self.shape.columns

        def typical(values: Tensor) -> Tensor:
            values = values.where(values.isfinite() & (values > 0), torch.nan)[:, 0]
            medians = values.view(-1, reader.width).nanmedian(0).values
            return (
                medians.where(~medians.isnan(), medians.nanmedian()).nan_to_num(1.0).expand(count)
            )

        origins = len(cases.rows) // reader.width
        which = torch.arange(len(cases.rows)).view(origins, -1)[:: 1 + origins // 1000].flatten()
        some = cases.part(which)
        level, size = reader.measure(some)
        spread = reader.usual.spread.where(reader.usual.spread > 0, 1.0)
        reader.window_size = spread * typical(size / spread[some.columns, None])
        reader.typical = torch.stack([spread, torch.ones(count)])
        scale = reader.origin(some).scaling.scale
        own = spread * typical(scale / spread[some.columns, None])
        reader.typical = torch.stack([own, typical(scale / level)])

    def _fit_weights(self, tracks: Tracks, cases: Cases, drawn: Tensor) -> Tensor:
        reader, parts = self.reader, self._parts(cases)
        origins = [reader.origin(part) for part in parts]
        at_origin = torch.cat([origin.regressors for origin in origins])
        # A forecast from a few rows errs mostly through its scale, and would teach that.
        trust = (torch.cat([origin.count for origin in origins]) / (2 * reader.anchor_rows)).clamp(
            max=1
        )
        scale = torch.cat([origin.scaling.scale for origin in origins])

        def at(leads: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            ahead = [reader.at_leads(*pair, leads) for pair in zip(parts, origins, strict=True)]
            values, seen = tracks.targets(cases, drawn, leads)
            misses = (values - torch.cat([each.base for each in ahead])) / scale * seen
            return torch.cat([each.regressors for each in ahead], 1), misses, seen

        at_leads = at(torch.tensor([0, reader.span // 2, reader.span - 1]))[0].flatten(1).T
        self.limits = 1.2 * torch.cat([_usual_limit(at_origin), _usual_limit(at_leads)])
        self.limits[: reader.anchor_rows] = torch.finfo(torch.float32).max  # the news must count
        shared = at_origin.clamp(
            -self.limits[: at_origin.shape[1]], self.limits[: at_origin.shape[1]]
        )

        def table_at(leads: Tensor) -> tuple[Tensor, Tensor]:
            at_leads, misses, seen = at(leads)
            limit = _usual_limit(misses, 0.995)
            own = torch.cat(
                [self._bounded(at_origin[:1], at_leads)[1], misses.clamp(-limit, limit)[None]]
            )
            return own.mul_(seen * trust).permute(2, 0, 1), seen.T

        rule = torch.zeros(len(self.limits))
        # Some of the last value and of the trend, and most of what followed in the last cycles.
        rule[0], rule[at_origin.shape[1] + 2] = 0.3, 0.3
        if reader.seasons:
            rule[at_origin.shape[1] + 4] = 0.6
        return fit_leads(shared * trust, table_at, reader.span, reader.width, rule)

    def _errors(
        self, held_out: HeldOut, drawn: Tensor, rows: Tensor, leads: Tensor | None = None
    ) -> tuple[Tensor, list[Origin]]:
        """[origin, group, lead], in units of each case's scale; and what was read, in parts."""
        reader, tracks = self.reader, held_out.tracks
        leads = torch.arange(reader.span) if leads is None else leads
        size, errors = max(1, 2 * _CELLS_AT_ONCE // (len(leads) + 8) // reader.width), []
        origins = []
        for some, at in zip(drawn.split(size), rows.split(size), strict=True):
            cases = tracks.at(some, at)
            origin = reader.origin(cases)
            ahead = reader.at_leads(cases, origin, leads)
            values, seen = tracks.targets(cases, some, leads)
            misses = (values - ahead.base) / origin.scaling.scale
            misses -= self.centre(origin, ahead, held_out.weight(cases, leads))
            errors.append(misses.where(seen * origin.count > 0, torch.nan))
            origins.append(origin)
        return torch.cat(errors).view(len(rows), reader.width, len(leads)), origins

    def _errors_of_all(self, held_out: HeldOut, train: Series) -> Tensor:
        """[origin, column, lead]: of many columns, from origins that they share."""
        columns, span, tracks = self.shape.columns, self.reader.span, held_out.tracks
        count = min(512, max(8, _MOST_CASES // 2 // columns))
        first = (
            1 if self.shape.members else max(1, len(train) - max(512, 16 * span), len(train) // 4)
        )
        rows = torch.linspace(first, len(train) - 1, count).long().unique()
        member = train.first_rows(rows)
        member = torch.searchsorted(train.first_rows(torch.arange(len(train))).unique(), member)
        drawn = (member[:, None] * columns + torch.arange(columns)).flatten()
        leads = torch.linspace(0, span - 1, min(span, 8)).long()
        rows = (
            rows.repeat_interleave(columns).maximum(tracks.start[drawn]).clamp(max=len(train) - 1)
        )
        return self._errors(held_out, drawn, rows, leads)[0].view(-1, columns, len(leads))


def _for_each_path(cases: Cases, paths: int) -> Cases:
    many = cases.part(torch.arange(len(cases.rows), device=cases.rows.device).repeat(paths))
    strips = torch.arange(len(many.rows), device=many.rows.device)
    return replace(
        many,
        values=cases.values.repeat(paths, 1),
        past=cases.past.repeat(paths, 1, 1),
        strips=strips,
    )


def _usual_limit(table: Tensor, share: float = _USUAL_SHARE) -> Tensor:
    """Of each column of `table`, the size that `share` of its rows stay within."""
    sizes = table.abs().nan_to_num()
    return sizes.topk(1 + int((1 - share) * len(sizes)), dim=0).values[-1]
