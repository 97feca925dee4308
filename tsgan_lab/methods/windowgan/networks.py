"""WindowGAN's generator and critic. Both see the backbone's shocks, and what they lead to."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.methods.windowgan.backbone import Backbone
from tsgan_lab.methods.windowgan.drawing import LEAD, ShockSampler, Situation
from tsgan_lab.methods.windowgan.fitting import squash
from tsgan_lab.methods.windowgan.regimes import MOST_REGIMES
from tsgan_lab.randomness import normal

VIEWS = 4  # of each column: its shock, its deviation, its score and its move
_DILATIONS = (1, 2)  # they add up to LEAD
_MOST_PHASES = 96
_NOISE = 3  # extra channels of each kind: for a step, for a few steps, and for a whole span
_SMOOTH = 6
_MEAN_SIZE = 0.8  # of a standard normal


class Trunk(nn.Module):
    """Gated causal convolutions, told the regime and the phase. They use up the leading rows."""

    def __init__(self, shape: Shape, inputs: int, width: int) -> None:
        super().__init__()
        phases = max((*shape.seasons[:1], 2 * shape.horizon if shape.members else 1))
        # The embeddings stand in for biases. Few tensors also make the optimiser's step cheap.
        self.phases = min(phases, _MOST_PHASES)
        self.embeddings = nn.Parameter(0.1 * torch.randn(self.phases + MOST_REGIMES, width))
        self.entry = _linear(inputs, width)
        self.layers = nn.ModuleList(_linear(2 * width, 2 * width) for _ in _DILATIONS)

    def forward(self, inputs: Tensor, situation: Situation, phase_count: int) -> Tensor:
        """[group, path, LEAD + step, input] → [group, path, step, width]."""
        phases = situation.phases * self.phases // max(phase_count, self.phases)
        hidden = self.entry(inputs)
        hidden += nn.functional.embedding(phases, self.embeddings)[:, None]
        hidden += nn.functional.embedding(self.phases + situation.regimes, self.embeddings)[
            :, :, None
        ]
        hidden = nn.functional.silu(hidden)
        for layer, dilation in zip(self.layers, _DILATIONS, strict=True):
            now = hidden[:, :, dilation:]
            hidden = now + nn.functional.glu(layer(torch.cat([now, hidden[:, :, :-dilation]], 3)))
        return hidden


class Views:
    """How the networks see a situation's spans: [group, path, LEAD + step, view × column]."""

    def __init__(self, backbone: Backbone, situation: Situation) -> None:
        self.backbone, self.situation = backbone, situation
        at = situation.regimes[..., None], situation.phases[:, None]
        self.spread, self.typical, self.log_scale = backbone.outlook[at].chunk(3, -1)

    def of(self, shocks: Tensor, rows: Tensor | None = None) -> Tensor:
        backbone, situation = self.backbone, self.situation
        if rows is None:
            phases = situation.phases[:, LEAD:]
            rows = backbone.dynamics.colour(shocks, situation.state, situation.regimes, phases)[0]
        shocks, rows = (
            torch.cat([situation.shocks, shocks], 2),
            torch.cat([situation.rows, rows], 2),
        )
        scores = rows + self.typical
        moves = scores.diff(dim=2, prepend=scores[:, :, :1]) / backbone.step
        return squash(torch.cat([shocks, rows / self.spread, scores, moves], 3))


@GENERATORS.register("windowgan")
class WindowGenerator(ShockSampler):
    """Rescales and shifts white noise. Its head starts at zero, so it starts as the backbone."""

    def __init__(self, shape: Shape, width: PositiveInt = 40) -> None:
        super().__init__(shape)
        self.trunk = Trunk(shape, (VIEWS + 2) * shape.columns + 3 * _NOISE + 1, width)
        self.head = _linear(width, 2 * shape.columns, gain=0.0)
        self.blend = _linear(shape.columns, shape.columns, gain=0.0)

    def shocks(self, situation: Situation, rng: torch.Generator) -> Tensor:
        columns, phases = self.shape.columns, situation.phases[:, LEAD:]
        size = (*situation.regimes.shape, phases.shape[1])
        noise = normal((*size, columns), situation.state, rng)
        with torch.no_grad():
            # It sees where the noise would lead by itself, and so what it has to mend.
            views = Views(self.backbone, situation)
            seen = views.of(noise)
            sizes = seen[..., :columns].abs() - _MEAN_SIZE
            inputs = torch.cat([seen, sizes, views.log_scale, _extra_noise(size, noise, rng)], 3)
        hidden = self.trunk(inputs, situation, len(self.backbone.alive))
        log_scale, shift = (0.5 * self.head(hidden).float()).chunk(2, -1)
        scores = torch.addcmul(shift + self.blend(noise), noise, log_scale.clamp(-5, 2).exp())
        return self.backbone.shapes(scores, phases)


@CRITICS.register("windowgan")
class WindowCritic(nn.Module):
    """One score for the whole span, and one for each step with the rows just before it."""

    def __init__(self, shape: Shape, width: PositiveInt = 48) -> None:
        super().__init__()
        self.columns = shape.columns
        self.trunk = Trunk(shape, (VIEWS + 1) * shape.columns, width)
        self.whole = nn.Sequential(_linear(width, width, 1.0), nn.SiLU(), _linear(width, 1, 1.0))
        self.step = _linear(width, 1, 1.0)

    def forward(self, views: Tensor, situation: Situation, phase_count: int) -> Tensor:
        """[group, path, LEAD + step, view × column] → [group, path, 1 + step]."""
        sizes = (views[..., : self.columns].square() + 0.05).sqrt() - _MEAN_SIZE
        hidden = self.trunk(torch.cat([views, sizes], 3), situation, phase_count)
        return torch.cat([self.whole(3 * hidden.mean(2)), self.step(hidden)[..., 0]], 2).float()


def _linear(inputs: int, outputs: int, gain: float = 1.5) -> nn.Linear:
    layer = nn.Linear(inputs, outputs, bias=False)
    layer.weight.data *= gain
    return layer


def _extra_noise(size: tuple[int, ...], like: Tensor, rng: torch.Generator) -> Tensor:
    """[group, path, LEAD + step, channel], zero on the leading rows, which the last one marks."""
    *paths, steps = size
    white, rough = normal((*paths, steps + _SMOOTH, 2 * _NOISE), like, rng).chunk(2, -1)
    total = rough.cumsum(2)
    smooth = (total[:, :, _SMOOTH:] - total[:, :, :-_SMOOTH]) / _SMOOTH**0.5
    lasting = white[:, :, :1].expand_as(smooth)
    channels = torch.cat(
        [white[:, :, _SMOOTH:], smooth, lasting, torch.ones_like(smooth[..., :1])], 3
    )
    return nn.functional.pad(channels, (0, 0, LEAD, 0))
