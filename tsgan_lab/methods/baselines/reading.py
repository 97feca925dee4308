"""What a forecast reads from a history, all relative to that history's own level and scale."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.methods.baselines.cases import Cases
from tsgan_lab.methods.baselines.lags import FEW_COLUMNS, LONGEST_LAG, RECENT
from tsgan_lab.methods.baselines.shifts import Shift
from tsgan_lab.methods.baselines.usual import Usual

NEAR = 128  # rows that are all read; older ones are probed
PROBES = 24  # for each older stretch, and for each season's scatter
MANY_LAGS = 800  # the reach where there are many series, each of which copies this much history
FEW_VALUES = 8
OTHER_SIZE = 1.1  # a signed history whose log size differs by more has its pattern rescaled
VOLATILITIES = 8
PER_SEASON = 5  # regressors at each lead


@dataclass(frozen=True)
class Scaling:
    """Each [case, 1]. A value is gain × pattern + offset, plus an anomaly of about `scale`."""

    gain: Tensor
    offset: Tensor
    scale: Tensor


@dataclass(frozen=True)
class Origin:
    """Sizes are in units of `scaling.scale`, and anomalies are relative to `anchor`."""

    scaling: Scaling
    shift: Shift
    anchor: Tensor  # [case, 1], the mean of the last anomalies, in the data's units
    anchor_pattern: Tensor  # [case, 1]
    earlier: Tensor  # [case, cycle]: the anchor as it was each cycle ago
    growth: Tensor  # [case, season]: of the last values over those of a season before
    slope: Tensor  # [case, 1], over a horizon
    regressors: Tensor  # [case, regressor]
    state: Tensor  # [case, input]: volatilities first, then levels, zeros and gaps
    rests: Tensor  # [case, 1]: it has zeros, and nothing below
    count: Tensor  # [case, 1], of values read


@dataclass(frozen=True)
class Leads:
    base: Tensor  # [case, lead]: the anchor carried along the pattern, in the data's units
    regressors: Tensor  # [regressor, case, lead]
    # The rest is [cycle, case, lead], of the same time in earlier cycles.
    followed: Tensor  # the anomaly, relative to that cycle's anchor; a gap has the others' mean
    values: Tensor
    seen: Tensor


class Reader(nn.Module):
    offsets: Tensor
    weights: Tensor
    blocks: Tensor
    fading: Tensor
    back: Tensor
    periods: Tensor
    window_size: Tensor  # [column], a history's mean absolute deviation in training
    typical: Tensor  # [2, column]: its scale in training, and that over its level

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self.usual = shape, Usual(shape)
        self.width = shape.columns if shape.columns <= FEW_COLUMNS else 1
        many = shape.members > 0 or self.width < shape.columns
        rows = max(FEW_VALUES, shape.train_rows + shape.spare_rows)
        reach = min(rows, MANY_LAGS if many else LONGEST_LAG)
        self.span = max(1, min(shape.horizon, shape.train_rows * (3 if many else 2) // 4))
        seasons = [
            each for each in shape.cycles or shape.seasons if 1 < each < min(rows, LONGEST_LAG)
        ]
        self.seasons = seasons[:2]
        self.counts = [
            max(1, min(most, reach // s)) for s, most in zip(self.seasons, (8, 4), strict=False)
        ]
        periods = [
            s for s, count in zip(self.seasons, self.counts, strict=True) for _ in range(count)
        ]
        back = [
            s * k for s, n in zip(self.seasons, self.counts, strict=True) for k in range(1, n + 1)
        ]
        self.anchor_rows = min(seasons[0] if seasons and seasons[0] <= RECENT else 8, rows // 2)
        wanted = max(192, min(4 * self.span, reach), *(lag + RECENT for lag in back))
        self.context = min(rows, wanted)
        self.near, self.recent = min(NEAR, self.context), min(RECENT, self.context // 2)

        lags, weights = torch.arange(1, self.near + 1), torch.ones(self.near)
        edges = [self.recent]
        while edges[-1] < self.context:
            edges.append(
                min(self.context, edges[-1] * 2 if edges[-1] < self.near else edges[-1] * 3)
            )
            if edges[-1] > self.near:
                start = max(edges[-2], self.near)
                lags = torch.cat([lags, _probes(start, edges[-1])])
                weights = torch.cat([weights, torch.full((PROBES,), (edges[-1] - start) / PROBES)])
        bounds = torch.tensor(edges)
        blocks = (lags[:, None] > bounds[:-1]) & (lags[:, None] <= bounds[1:])
        self.ordered = len(lags)
        # Then, for each cycle, the rows before the same time; and pairs that are a season apart.
        before = torch.tensor(back, dtype=torch.long)[:, None] + torch.arange(
            1, self.anchor_rows + 1
        )
        probes = [_probes(0, max(PROBES, min(season, self.near))) for season in self.seasons]
        pairs = [torch.cat([p, p + season]) for p, season in zip(probes, self.seasons, strict=True)]
        for name, table in [
            ("offsets", -torch.cat([lags, before.flatten(), *pairs])),
            ("weights", weights),
            ("blocks", blocks * weights[:, None]),
            ("fading", 0.5 ** (torch.arange(self.near) / 32)),
            ("back", torch.tensor(back, dtype=torch.long)),
            ("periods", torch.tensor(periods, dtype=torch.long)),
        ]:
            self.register_buffer(name, table, persistent=False)
        self.register_buffer("window_size", torch.ones(shape.columns))
        self.register_buffer("typical", torch.ones(2, shape.columns))
        self.level_regressor = self.recent + blocks.shape[1] + 4 * len(self.seasons)  # the anchor
        self.drivers = max(1, min(self.recent, 48 // max(1, shape.past)))

    @property
    def widths(self) -> tuple[int, int, int]:
        """Of the regressors at the origin, of the state, and of the regressors at a lead."""
        shape, seasons = self.shape, len(self.seasons)
        others = self.width * (min(4, self.recent) - 1) * (self.width > 1)
        own = self.recent + self.blocks.shape[1] + 4 * seasons + 3
        covariates = shape.known - shape.calendar - shape.attributes
        at_leads = PER_SEASON * seasons + 3 + 2 * covariates
        return own + others + shape.past * self.drivers, VOLATILITIES + 15, at_leads

    def measure(self, cases: Cases) -> tuple[Tensor, Tensor]:
        """Each case's level and mean absolute deviation: [case, 1]."""
        values, seen = cases.read(self.offsets[: self.ordered])
        weights = self.weights * seen
        level = _mean(values, weights)
        return _mean(values.abs(), weights), _mean((values - level).abs(), weights)

    def origin(self, cases: Cases, scaling: Scaling | None = None) -> Origin:
        """Given its `scaling`, a long run keeps that of its start, so its size cannot drift."""
        (values, seen), pattern = cases.read(self.offsets), self._pattern(cases, self.offsets)
        ordered = slice(self.ordered)
        count = seen[:, ordered].sum(1, keepdim=True)
        raw, near = values, slice(self.near)
        fitted = self._level(cases, values[:, ordered], pattern[:, ordered], seen[:, ordered])
        shift = Shift.find((values[:, near] - fitted[0] * pattern[:, near]), seen[:, near])
        if shift.size.any():
            values = shift.levelled(values, seen, self.offsets)
            fitted = self._level(cases, values[:, ordered], pattern[:, ordered], seen[:, ordered])
        gain, offset = (scaling.gain, scaling.offset) if scaling else fitted[:2]
        anomalies = values.addcmul(gain, pattern, value=-1).sub_(offset).mul_(seen)

        places = seen[:, ordered].cumsum(1)
        latest = seen[:, ordered] * (self.anchor_rows + 1 - places).clamp_(0, 1)
        anchor = _mean(anomalies[:, ordered], latest)
        anchor_pattern = _mean(pattern[:, ordered], latest)
        level = (
            _mean(values[:, ordered].abs(), latest) + (count == 0) * cases.fallback[:, None].abs()
        )
        nearest = (1 - places).clamp_(min=0).sum(1, keepdim=True).long()
        gap = -1.0 - self.offsets[nearest.clamp(max=self.ordered - 1)]
        moves, plain_moves, scale = self._moves(values, anomalies, seen)
        scale = scaling.scale if scaling else self._scale(cases, scale, level, count, gap)
        relative = (anomalies - anchor).mul_(seen).div_(scale)

        recent = self._filled(relative[:, ordered], seen[:, ordered])
        blocks = relative[:, ordered] @ self.blocks / (seen[:, ordered] @ self.blocks).clamp(min=1)
        at = slice(self.ordered, self.ordered + len(self.back) * self.anchor_rows)
        before, had = (
            t[:, at].unflatten(1, (len(self.back), self.anchor_rows)) for t in (relative, seen)
        )
        earlier, ever = before.sum(2) / had.sum(2).clamp(min=1), had.amax(2)
        parts, growth = [recent, blocks], [scale[:, :0]]
        then = values[:, at].unflatten(1, before.shape[1:])
        for of_season in self.of_seasons():
            # Where each earlier cycle stood, and how far its last row was from there.
            last = (before[:, of_season, 0] - earlier[:, of_season]) * had[:, of_season, 0]
            parts += [
                earlier[:, of_season][:, :1],
                _mean(earlier[:, of_season], ever[:, of_season]),
            ]
            pairs = had[:, of_season.start] * seen[:, : self.anchor_rows]
            growth.append(_mean(values[:, : self.anchor_rows] - then[:, of_season.start], pairs))
            parts += [last[:, :1], _mean(last, had[:, of_season, 0])]
        parts += [
            anchor / scale,
            shift.size / scale,
            torch.ones_like(scale),
            cases.drivers(self.offsets[: self.drivers]),
        ]
        if self.width > 1:
            others = (recent[:, 1:4] - recent[:, :1]).reshape(len(recent) // self.width, -1)
            parts.append(others.repeat_interleave(self.width, 0))

        fresh = seen[:, near]
        zero, lowest = is_zero(raw[:, near]) * fresh, raw[:, ordered].amin(1, keepdim=True)
        state = [
            (torch.cat([moves, fitted[2], plain_moves], 1) / scale + 0.02).log(),
            compress(torch.cat([level, values[:, :1], offset + gain], 1) / scale),
            compress(torch.stack(relative[:, : 2 * self.recent].aminmax(dim=1), 1)),
            *(_mean(zero[:, :rows], fresh[:, :rows]) for rows in (1, 4, 16, self.near)),
            fresh[:, :8].mean(1, keepdim=True),
            count.clamp(max=RECENT).log1p(),  # more would give away the date in a short table
            gap.log1p(),
            _mean(relative[:, near].sign(), fresh),  # skew
        ]
        return Origin(
            Scaling(gain, offset, scale),
            shift,
            anchor,
            anchor_pattern,
            earlier,
            torch.cat(growth, 1) / scale,
            self._slope(relative[:, near], fresh),
            torch.cat(parts, 1),
            torch.cat(state, 1),
            (lowest >= 0) & (zero.amax(1, keepdim=True) > 0),
            count,
        )

    def at_leads(self, cases: Cases, origin: Origin, leads: Tensor) -> Leads:
        gain, offset, scale = vars(origin.scaling).values()
        pattern = self._pattern(cases, leads)
        rise = pattern - origin.anchor_pattern
        multiplies = self.usual.positive[cases.columns, None].float()
        parts = [
            gain * rise / scale,
            origin.anchor / scale * rise * multiplies,
            origin.slope * (leads + 1) / self.span,
        ]
        base = gain * pattern + offset + origin.anchor
        same_time = (leads % self.periods[:, None] - self.back[:, None]).flatten()
        raw, seen = cases.read(same_time)
        levelled = origin.shift.levelled(raw, seen, same_time)
        raw, values, seen, usual = (
            table.unflatten(1, (len(self.back), len(leads))).transpose(0, 1).contiguous()
            for table in (raw, levelled, seen, self._pattern(cases, same_time))
        )
        followed = (values - gain * usual - (offset + origin.anchor)).div_(scale)
        followed.sub_(origin.earlier.T[..., None]).mul_(seen)
        for number, of_season in enumerate(self.of_seasons()):
            each, there = followed[of_season], seen[of_season]
            mean = each.sum(0) / there.sum(0).clamp(min=1)
            each.addcmul_(1 - there, mean)
            trimmed = mean
            if len(each) > 2:
                trimmed = (each.sum(0) - each.amin(0) - each.amax(0)) / (len(each) - 2)
            # The season as it was, with no pattern: for a series that repeats itself closely.
            repeated = (values[of_season.start] - base) / scale * there[0]
            growth = origin.growth[:, number, None] * (1 + leads // self.seasons[number])
            parts += [each[0], each[:3].mean(0), trimmed, repeated, repeated + growth * there[0]]
        covariates = slice(self.shape.calendar, self.shape.known - self.shape.attributes)
        if covariates.stop > covariates.start:
            ahead = cases.known(torch.cat([self.offsets[:1], leads]))[..., covariates]
            parts += [*ahead[:, 1:].unbind(2), *(ahead[:, 1:] - ahead[:, :1]).unbind(2)]
        return Leads(base, torch.stack(parts), followed, raw, seen)

    def of_seasons(self) -> list[slice]:
        """Each season's part of the cycles."""
        return [
            slice(sum(self.counts[:n]), sum(self.counts[: n + 1])) for n in range(len(self.counts))
        ]

    def _pattern(self, cases: Cases, offsets: Tensor) -> Tensor:
        return cases.pattern(offsets).add_(self.usual.positive[cases.columns, None].float())

    def _level(
        self, cases: Cases, values: Tensor, pattern: Tensor, seen: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The gain and offset that lay the pattern over this history, and its deviation."""
        weights, columns = self.weights * seen, cases.columns[:, None]
        mean = _mean(values, weights, cases.fallback[:, None])
        size = _mean((values - mean).abs(), weights)
        if self.shape.members:
            signed = size
        else:
            ratio = size / self.window_size[columns]
            signed = self.usual.spread[columns] * ratio.where(ratio.log().abs() > OTHER_SIZE, 1.0)
        usual = _mean(pattern, weights, self.usual.positive[columns].float())
        gain = (mean / usual.clamp(min=0.2)).where(self.usual.positive[columns], signed)
        return gain, mean - gain * usual, size

    def _moves(
        self, values: Tensor, anomalies: Tensor, seen: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Mean changes of the anomalies over several strides, and of the values over each season.

        Then the least that a forecast can hope to miss by.
        """
        near, fresh = anomalies[:, : self.near], seen[:, : self.near]
        longest = max(2, min(self.span, self.near // 2))
        moves, totals, counts = [], near.new_zeros(1), near.new_full((1,), 1e-9)
        for stride in (1, max(2, longest // 4), longest):
            pairs = fresh[:, stride:] * fresh[:, :-stride]
            changes = (near[:, stride:] - near[:, :-stride]).abs_().mul_(pairs)
            total, count = (t @ self.fading[:-stride, None] for t in (changes, pairs))
            moves.append(total / count.clamp(min=1e-9))
            totals, counts = totals + total, counts + count
            if stride == 1:
                moves += [_mean(changes[:, :rows], pairs[:, :rows]) for rows in (3, 16)]
        scale = overall = totals / counts
        start = self.ordered + len(self.back) * self.anchor_rows
        seasonal = [overall] * 4
        for number in range(len(self.seasons)):
            at = slice(start + 2 * PROBES * number, start + 2 * PROBES * (number + 1))
            pairs = torch.mul(*seen[:, at].chunk(2, 1))
            enough = pairs.sum(1, keepdim=True) >= FEW_VALUES
            for place, table in ((number, anomalies), (2 + number, values)):
                change = _mean(torch.sub(*table[:, at].chunk(2, 1)).abs(), pairs)
                seasonal[place] = change.where(enough, overall)
                # Few pairs of a sparse series may agree by chance.
                scale = scale.minimum(seasonal[place] + 0.1 * overall)
        return torch.cat([*moves, *seasonal[:2]], 1), torch.cat(seasonal[2:], 1), scale

    def _scale(
        self, cases: Cases, scale: Tensor, level: Tensor, count: Tensor, gap: Tensor
    ) -> Tensor:
        """A history that is too short or too still to show its scale borrows the training rows'."""
        typical, per_level = self.typical[:, cases.columns, None]
        borrowed = (per_level * level).where(
            self.usual.positive[cases.columns, None] & (level > 0), typical
        )
        doubt = (1 - count / FEW_VALUES).clamp(min=0)
        scale = (1 - doubt) * scale + 4 * doubt * borrowed
        scale = scale.where(scale > 1e-6 * level, 0.1 * borrowed).clamp(min=1e-20)
        return scale * (1 + gap / self.span) ** 0.25

    def _filled(self, relative: Tensor, seen: Tensor) -> Tensor:
        """The last rows, latest first. A gap takes the value before it."""
        if seen[:, : self.recent].amin() > 0:
            return relative[:, : self.recent]
        rows = min(2 * self.recent, seen.shape[1])
        places = torch.arange(rows, device=seen.device) + rows * (1 - seen[:, :rows])
        nearest = places.clamp_(max=rows - 1).flip(1).cummin(1).values.flip(1)
        return relative.gather(1, nearest[:, : self.recent].long())

    def _slope(self, relative: Tensor, seen: Tensor) -> Tensor:
        weights = self.fading * seen
        ages = torch.arange(self.near, device=seen.device)
        ages = ages - _mean(ages.expand_as(seen), weights)
        return -self.span * _mean(ages * relative, weights) / (_mean(ages * ages, weights) + 4)


def compress(values: Tensor) -> Tensor:
    """Like asinh, which is several times slower."""
    return values.abs().add_(1).log_().copysign_(values)


def is_zero(values: Tensor) -> Tensor:
    return 1 - values.sign().abs_()


def _mean(values: Tensor, weights: Tensor, otherwise: Tensor | float = 0.0) -> Tensor:
    """[case, 1]."""
    total = weights.sum(1, keepdim=True)
    return ((values * weights).sum(1, keepdim=True) / total).where(total > 0, otherwise)


def _probes(start: int, stop: int) -> Tensor:
    """Lags in (start, stop], one from each equal stretch, and in step with no season."""
    places = torch.arange(PROBES)
    return start + 1 + ((places + places * 0.618034 % 1) * (stop - start) / PROBES).long()
