"""The generator `pathgan`, which reshapes resampled error paths of the generator `linear`."""

import math

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import dropout, silu

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.baselines.format1.lags import Cases
from tsgan_lab.methods.baselines.format1.linear import HeldOut, Linear
from tsgan_lab.methods.pathgan.format1.situation import (
    VOLATILITIES,
    Situation,
    describe,
    input_widths,
)
from tsgan_lab.methods.pathgan.inputs import INPUT_BOUND, Standardiser, learnable_features

CONTROLS = 6
DROPOUT = 0.2
LOG_SCALE_BOUND = 4.0


class Squash(Standardiser):
    """With a soft bound."""

    def forward(self, inputs: Tensor) -> Tensor:
        return ((inputs - self.mean) * self.gain).tanh() * INPUT_BOUND


@GENERATORS.register("pathgan")
class PathGenerator(Linear):
    """Bends the ridge's error paths to suit the situation.

    The noise is two resampled error paths e and e', which bring the dependence over time and
    between columns with them. For each lead a network sets six controls, and the path is

        centre + size · (shift + exp(scale) · (b + skew·|b|)),
        where b is e + blend·e' + rough·Δe, with its tails raised or lowered by a power.

    The controls start at zero, where the model is all but `linear`. They do not depend on the
    noise, so more paths cost almost nothing, and a lead costs nothing unless it is asked for.
    """

    readable: Tensor  # [known feature]

    def __init__(self, shape: Shape, hidden: PositiveInt = 64) -> None:
        super().__init__(shape)
        lagged, state, at_leads = input_widths(self.lags)
        self.squash_lagged, self.squash_state = Squash(lagged), Squash(state)
        self.squash_leads = Squash(at_leads)
        self.register_buffer("readable", torch.zeros(shape.known))
        self.read_origin = nn.Linear(lagged + state + shape.known, 2 * hidden)
        self.column_code = nn.Parameter(torch.zeros(shape.columns, 2 * hidden))
        self.summarise = nn.Linear(2 * hidden, hidden)
        self.read_lead = nn.Linear(at_leads + shape.known * (1 + bool(self.lags.cycles)), hidden)
        self.read_volatility = nn.Linear(VOLATILITIES, hidden + CONTROLS, bias=False)
        self.gate = nn.Linear(hidden, 2 * hidden)
        self.head = nn.Linear(hidden, CONTROLS)
        self.skip = nn.Linear(at_leads, CONTROLS, bias=False)
        for layer in (self.head, self.skip, self.read_volatility):
            for weights in layer.parameters():
                nn.init.zeros_(weights)

    @torch.no_grad()
    def initialise(self, train: Series) -> HeldOut:
        held_out = self.refit(train)
        self.readable = learnable_features(train.features[: len(train)], self.shape.calendar)
        span = self.lags.span
        leads = torch.linspace(0, span - 1, min(span, 32), device=train.values.device).long()
        cases = held_out.random_cases(1024, torch.Generator().manual_seed(0))
        typical = self.situation(cases, leads, held_out.weight(cases, leads))
        self.squash_lagged.fit(typical.lagged)
        self.squash_state.fit(typical.state)
        self.squash_leads.fit(typical.at_leads)
        return held_out

    def draw(self, cases: Cases, leads: Tensor, weight: Tensor, picks: Tensor) -> Tensor:
        return self.bend(cases, leads, self.situation(cases, leads, weight), picks)

    def situation(self, cases: Cases, leads: Tensor, weight: Tensor) -> Situation:
        return describe(self.lags, self.error_size, cases, leads, weight)

    def bend(
        self, cases: Cases, leads: Tensor, situation: Situation, picks: Tensor, blur: float = 0.0
    ) -> Tensor:
        """[draw, case, lead]. In training, noise of size `blur` hides the history's detail."""
        shift, scale, skew, tails, blend, rough = self._controls(cases, leads, situation, blur)
        errors = self.noise(cases, int(leads.max()) + 1, picks)
        error, other = errors.index_select(3, leads)
        change = error - errors[0].index_select(2, (leads - 1).clamp_min(0))
        # The score is even in `blend`, so it would never move from exactly zero.
        mixed = error + (blend + 0.1) * other + rough * change
        # Errors pooled over calm and wild times have heavier tails than either. The power runs from
        # -0.9 to 0.3, which keeps the order of the draws and lets no outlier explode.
        power = 1.2 * (3 * tails + math.log(3)).sigmoid() - 0.9
        bent = mixed * (power * (0.4 + 0.4 * mixed.abs()).log()).exp()
        scale = (LOG_SCALE_BOUND * (scale / LOG_SCALE_BOUND).tanh()).exp()
        paths = situation.centre + situation.size * (
            shift + scale * (bent + skew.tanh() * bent.abs())
        )
        return paths.maximum(self.floor[cases.columns, None])

    def _controls(self, cases: Cases, leads: Tensor, situation: Situation, blur: float) -> Tensor:
        """[control, case, lead]."""
        lagged, state = self.squash_lagged(situation.lagged), self.squash_state(situation.state)
        at_leads = blurred = self.squash_leads(situation.at_leads)
        volatility, direct = self.read_volatility(state[:, :VOLATILITIES]).tensor_split(
            [-CONTROLS], 1
        )
        if blur:
            lagged = lagged + 2 * blur * torch.randn_like(lagged)
            state = state + blur * torch.randn_like(state)
            blurred = at_leads + 0.5 * blur * torch.randn_like(at_leads[:, :1])

        def known(offsets: Tensor) -> Tensor:
            return cases.known(offsets) * self.readable

        origin = torch.cat([lagged, state, known(self.lags.recent[:1])[:, 0]], 1)
        origin = silu(self.read_origin(origin) + self.column_code[cases.columns])
        origin = self.summarise(dropout(origin, DROPOUT, blur > 0)) + volatility
        inputs = [blurred, known(leads)]
        if self.lags.cycles:
            inputs.append(known(self.lags.seasonal[leads, 0]))
        hidden = silu(self.read_lead(torch.cat(inputs, 2)) + origin[:, None])
        gate, signal = self.gate(hidden).chunk(2, 2)
        kept = dropout(torch.ones_like(origin), DROPOUT, blur > 0)  # the same units at every lead
        hidden = (hidden + silu(gate) * signal) * kept[:, None]
        controls = self.head(hidden) + 0.3 * (self.skip(at_leads) + direct[:, None])
        return controls.permute(2, 0, 1).contiguous()
