"""PathGAN, this project's own model: a whole path in one pass, from any history's own scale."""

from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import silu

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.baselines.cases import Cases
from tsgan_lab.methods.baselines.errors import KNOTS, quantile_at
from tsgan_lab.methods.baselines.local_linear import HeldOut, LocalLinear
from tsgan_lab.methods.baselines.reading import (
    PER_SEASON,
    VOLATILITIES,
    Leads,
    Origin,
    compress,
    is_zero,
)
from tsgan_lab.methods.pathgan.inputs import Clip, learnable_features
from tsgan_lab.randomness import normal, stream, uniform

LOG_SCALE_BOUND = 4.0
EXPERT_BOUND = 6.0
LEAST_GAP = 0.02  # between knots, in units of the ridge's error: ties leave none to stretch
TEXTURES = 4
TEXTURE_PACE = 12.0  # the texture moves seldom, and must settle before validation stops the fan
SHORT_HISTORIES = 0.04  # the share of training cases that are cut to a few rows


@dataclass(frozen=True)
class Situation:
    """All that the network reads. A value is `base + unit × (a knot of the fan)`."""

    base: Tensor  # [case, lead], the ridge's forecast
    unit: Tensor  # [case, lead], its mean absolute error
    leads: Tensor
    groups: Tensor  # [case]
    at_origin: Tensor  # [case, input]
    at_leads: Tensor  # [case, lead, input]
    experts: Tensor  # [case, lead, expert]: simple forecasts, in units, to choose among


@GENERATORS.register("quantile_pathgan")
class PathGenerator(LocalLinear):
    """Reshapes the ridge's forecast to suit the situation, in two parts.

    The fan is a quantile function for each lead. The texture says how one path moves within it,
    through a copula whose margins stay standard normal whatever it learns. So a critic can shape
    the paths and cannot spoil their calibration. Both start at `linear`.
    """

    draws_zeros = True
    refit_effort = (0.5, 0.7)

    readable: Tensor  # [known feature]
    origin_blur: Tensor  # [input]
    lead_blur: Tensor  # [input]
    outwards: Tensor  # [gap, knot]: sums the gaps from the middle knot outwards

    def __init__(
        self,
        shape: Shape,
        hidden: PositiveInt = 64,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1,
    ) -> None:
        super().__init__(shape)
        reader, trunk, self.dropout = self.reader, 3 * hidden, dropout
        at_origin, state, at_leads = reader.widths
        seasons = len(reader.seasons)
        self.candidates = 3 + PER_SEASON * seasons
        experts, at_leads = self.candidates + 4, at_leads + 5 + 5 * seasons
        self.squash_origin, self.squash_leads = Clip(at_origin + state), Clip(at_leads)
        self.register_buffer("readable", torch.zeros(shape.known))
        above = torch.ones(KNOTS - 1, KNOTS).triu(1)
        self.register_buffer("outwards", above - above[:, KNOTS // 2, None], persistent=False)
        for name, parts in {
            "origin_blur": [(shape.known, 0.0), (at_origin, 2.0), (state, 1.0)],
            "lead_blur": [(at_leads, 0.5), (shape.known, 0.0)],
        }.items():
            sizes = torch.cat([torch.full((width,), size) for width, size in parts])
            self.register_buffer(name, sizes, persistent=False)
        self.read_origin = nn.Linear(at_origin + state + shape.known, trunk)
        self.column_code = nn.Parameter(torch.zeros(reader.width, trunk))
        self.deepen = nn.Linear(trunk, trunk)
        self.summarise = nn.Linear(trunk, 3 * hidden)
        self.lead_code = nn.Parameter(torch.zeros(2, reader.span, hidden))
        self.read_lead = nn.Linear(at_leads + shape.known, hidden)
        self.mix = nn.Linear(hidden, hidden)
        self.head = nn.Linear(hidden, 2 + KNOTS - 1 + experts)
        self.direct = nn.Linear(state, 1, bias=False)
        self.texture = nn.Linear(VOLATILITIES, TEXTURES)
        for layer in (self.head, self.direct, self.texture):
            for weights in layer.parameters():
                nn.init.zeros_(weights)
        self.held_out: HeldOut | None = None  # waits here for the training method to take it

    @torch.no_grad()
    def initialise(self, train: Series) -> None:
        self.held_out = held_out = self.fit(train)
        self.readable = learnable_features(
            train.features[: min(len(train), 200_000)], self.shape.calendar
        )
        span = self.reader.span
        leads = torch.linspace(0, span - 1, min(span, 16)).long()
        cases, _ = self.training_cases(held_out, 2048, stream(0))
        origin = self.reader.origin(cases)
        ahead = self.reader.at_leads(cases, origin, leads)
        centre = self.centre(origin, ahead, held_out.weight(cases, leads))
        self.squash_origin.fit(_at_origin(origin))
        size = self.size(cases, origin, leads)
        self.squash_leads.fit(self._at_leads(origin, ahead, centre, size, leads))

    def refit(self, train: Series) -> None:
        self.held_out = self.fit(train)

    def training_cases(
        self, held_out: HeldOut, count: int, rng: torch.Generator
    ) -> tuple[Cases, Tensor]:
        """About `count` cases, and their tracks. Some are cut short, as a new series would be."""
        width, tracks = self.reader.width, held_out.tracks
        cases, drawn = tracks.draw(-(-count // width), rng, warm_up=2)
        lot, length = uniform((2, len(drawn)), tracks.chance, rng).repeat_interleave(width, 1)
        rows = cases.rows - cases.first
        # Where the rows are fewer than the context, their number would give away the date.
        kept = (rows * (0.3 + length).clamp(max=1)).where(rows < self.context, rows)
        kept = (32**length).where(lot < SHORT_HISTORIES, kept).long().clamp(min=1)
        cases.first.copy_(cases.first.maximum(cases.rows - kept))
        return cases, drawn

    def draw(
        self, cases: Cases, origin: Origin, weight: Tensor, shocks: Tensor, rng: torch.Generator
    ) -> Tensor:
        leads = torch.arange(shocks.shape[2], device=shocks.device)
        situation = self.situation(cases, origin, leads, weight)
        errors = quantile_at(self.fan(situation), self.scores(origin.state, shocks, rng))
        paths = situation.base.addcmul(situation.unit, errors)
        return paths.maximum(torch.where(origin.rests, 0.0, -torch.inf))

    def situation(self, cases: Cases, origin: Origin, leads: Tensor, weight: Tensor) -> Situation:
        ahead = self.reader.at_leads(cases, origin, leads)
        groups, scale = cases.columns % len(self.weight), origin.scaling.scale
        centre, size = self.centre(origin, ahead, weight), self.size(cases, origin, leads)
        known = cases.known(torch.cat([self.reader.offsets[:1], leads])) * self.readable
        at_leads = self.squash_leads(self._at_leads(origin, ahead, centre, size, leads))
        return Situation(
            ahead.base + scale * centre,
            scale * size,
            leads,
            groups,
            torch.cat([known[:, 0], self.squash_origin(_at_origin(origin))], 1),
            torch.cat([at_leads, known[:, 1:]], 2),
            self._experts(origin, ahead, centre, size),
        )

    def fan(self, situation: Situation, blur: float = 0.0) -> Tensor:
        """[case, lead, knot]: the quantiles of the ridge's error, in its units.

        In training, noise of size `blur` hides the detail by which a case could be recognised.
        """
        at_origin, at_leads = situation.at_origin, situation.at_leads
        if blur:
            at_origin = at_origin + blur * self.origin_blur * _noise(at_origin)
            at_leads = at_leads + blur * self.lead_blur * _noise(at_leads[:, :1])
        trunk = self.read_origin(at_origin) + self.column_code[situation.groups]
        trunk = silu(trunk)
        if self.training:  # as dropout does, at a fifth of its cost
            trunk = (
                trunk * (torch.rand_like(trunk) + 1 - self.dropout).floor_() / (1 - self.dropout)
            )
        bias, gain, own = self.summarise(trunk + silu(self.deepen(trunk))).chunk(3, 1)
        code, direction = self.lead_code.index_select(1, situation.leads)
        hidden = bias[:, None].addcmul(self.read_lead(at_leads) + code, 1 + gain[:, None])
        hidden = silu(hidden)
        outputs = self.head(hidden + silu(self.mix(hidden))).float()
        shift, scale, gaps, gates = outputs.split([1, 1, KNOTS - 1, situation.experts.shape[2]], 2)

        chosen = (gates * situation.experts).sum(2) + own @ direction.T
        direct = self.direct(situation.at_origin[:, -self.direct.in_features :])[:, None]
        stretch = (scale + 0.3 * direct + gaps).clamp(-LOG_SCALE_BOUND, LOG_SCALE_BOUND).exp()
        usual = self.errors.knots[situation.groups, None]
        middle = usual[..., KNOTS // 2, None] + shift + 0.3 * chosen[..., None]
        with torch.autocast(middle.device.type, enabled=False):
            return middle + (usual.diff(dim=2).clamp(min=LEAST_GAP) * stretch) @ self.outwards

    def scores(self, state: Tensor, shocks: Tensor, rng: torch.Generator) -> Tensor:
        """Normal scores like `shocks` [draw, case, step]: where in its fan each path lies.

        The shocks get random sizes, which makes some ramps jumps, and weights that rise or fall
        with the lead. Their sum is rescaled to variance 1 and blended with white noise.
        """
        volatility = (state[:, :VOLATILITIES] / 2).tanh()
        jumpy, tilt, unsteady, white = (
            (TEXTURE_PACE * self.texture(volatility / 4)).float().tanh().T[..., None]
        )
        sizes, roughness = normal((2, *shocks.shape), shocks, rng)
        ahead = torch.arange(shocks.shape[2], device=shocks.device).log1p()
        # A path is the same for either sign of `jumpy`, `unsteady` or `white`: start off zero.
        tilt = tilt + (0.1 + unsteady) * normal((*shocks.shape[:2], 1), shocks, rng)
        weights = ((0.1 + jumpy) * sizes + tilt * ahead).exp()
        variances = self.errors.remembered(weights.square(), power=2)
        smooth = self.errors.remembered(weights * shocks) * variances.rsqrt()
        # In units of the least shock, so that a smooth series is not drowned.
        share = (0.1 + white) * self.errors.memory.diagonal(dim1=1, dim2=2).amin()
        return (smooth + share * roughness) * (1 + share.square()).rsqrt()

    def _experts(self, origin: Origin, ahead: Leads, centre: Tensor, size: Tensor) -> Tensor:
        recent = origin.regressors[:, : self.reader.recent]
        levels = recent[:, :1], recent.mean(1, keepdim=True), -origin.anchor / origin.scaling.scale
        rivals = torch.stack(
            [torch.zeros_like(centre), *(each.expand_as(centre) for each in levels)]
        )
        parts = (
            ahead.regressors[:3],
            ahead.regressors[3 : self.candidates] - centre,
            rivals - centre,
        )
        experts = torch.cat(parts).div_(size).clamp_(-EXPERT_BOUND, EXPERT_BOUND)
        return experts.permute(1, 2, 0).contiguous()

    def _at_leads(
        self, origin: Origin, ahead: Leads, centre: Tensor, size: Tensor, leads: Tensor
    ) -> Tensor:
        steps = (leads + 1.0).expand_as(centre)
        sizes = [centre, ahead.base / origin.scaling.scale + centre]
        plain = [steps, steps.log(), 1 / steps]
        for of_season in self.reader.of_seasons():
            # How earlier cycles behaved at this time: their extremes, scatter, zeros and presence.
            misses, seen = ahead.followed[of_season] - centre, ahead.seen[of_season]
            sizes += [misses.amin(0), misses.amax(0)]
            count, zeros = seen.sum(0), (is_zero(ahead.values[of_season]) * seen).sum(0)
            plain += [
                (misses.abs().mean(0) / size + 0.05).log(),
                zeros / count.clamp(min=1),
                seen[0],
            ]
        sized = torch.cat([ahead.regressors, torch.stack(sizes)]) / size
        return torch.cat([compress(sized), torch.stack(plain)]).permute(1, 2, 0)


def _noise(like: Tensor) -> Tensor:
    """Of variance 1. Uniform noise is quicker to draw than normal."""
    return (torch.rand_like(like) - 0.5) * 12**0.5


def _at_origin(origin: Origin) -> Tensor:
    return torch.cat([compress(origin.regressors), origin.state], 1)
