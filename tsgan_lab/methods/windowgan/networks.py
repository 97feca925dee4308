"""WindowGAN's generator and critic. Both read the shocks, and what the backbone makes of them."""

from typing import NamedTuple

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.methods.windowgan.backbone.model import MAX_PHASES, Backbone
from tsgan_lab.methods.windowgan.backbone.regimes import MAX_REGIMES
from tsgan_lab.methods.windowgan.numerics import soft_clip
from tsgan_lab.methods.windowgan.sampling import LAGS, Conditioning, ShockSampler
from tsgan_lab.randomness import normal

MEAN_ABS_NORMAL = 0.8  # about √(2 / π); it centres the inputs that are absolute values
_DILATIONS = (1, 2)  # they add up to LAGS
_EMBEDDING_SD, _HIDDEN_GAIN = 0.1, 1.5  # of the initial weights; the gain scales torch's default

_NOISE_CHANNELS = 3  # of each kind of auxiliary noise: white, smooth, and constant over the span
_AUXILIARY_INPUTS = 3 * _NOISE_CHANNELS + 1
_SMOOTH_STEPS = 6  # the length of the moving sum that makes the smooth kind
_HEAD_GAIN = 0.5
_LOG_SCALE_RANGE = (-5, 2)  # keeps exp(a) finite

_ABS_SMOOTHING = 0.05  # the critic reads √(ε² + this), whose gradient is smooth for the penalties
_POOLING_GAIN = 3  # scales up the mean over steps, which varies less than a single step


class Views(NamedTuple):
    """Four views of each cell. The networks read them side by side: […, view × column]."""

    shocks: Tensor  # ε_t
    residuals: Tensor  # r_t over its sd
    scores: Tensor  # z_t, with the calendar mean averaged over its phase
    moves: Tensor  # the first differences of those, over their sd

    @classmethod
    def split(cls, joined: Tensor) -> "Views":
        return cls(*joined.chunk(VIEWS, -1))


VIEWS = len(Views._fields)


def views_of(
    backbone: Backbone, given: Conditioning, shocks: Tensor, residuals: Tensor | None = None
) -> Tensor:
    """The joined `Views` [batch, path, LAGS + step, view × column] of a span and its lags.

    The residuals are computed from the shocks [batch, path, step, column] if they are not passed.
    """
    if residuals is None:
        residuals, _ = backbone.autoregression.colour(
            shocks, given.state, given.regimes, given.span_phases
        )
    statistics = backbone.statistics(given.regimes, given.phases)
    shocks = torch.cat([given.shocks, shocks], 2)
    residuals = torch.cat([given.residuals, residuals], 2)
    scores = residuals + statistics.mean_score
    moves = scores.diff(dim=2, prepend=scores[:, :, :1]) / backbone.move_sd
    views = Views(shocks, residuals / statistics.residual_sd, scores, moves)
    return soft_clip(torch.cat(views, 3))


class Trunk(nn.Module):
    """Gated causal convolutions, without padding, so that they consume the LAGS leading rows.

    h_t = SiLU(inputs_t W + embedding[phase] + embedding[regime])
    h_t ← h_t + GLU([h_t, h_(t−d)] W_d),   for each dilation d
    """

    def __init__(self, shape: Shape, inputs: int, width: int) -> None:
        super().__init__()
        ages = 2 * shape.horizon if shape.members else 1
        self.phase_embeddings = min(max((*shape.seasons[:1], ages)), MAX_PHASES)
        # One table, phases and then regimes, stands in for all biases. Few tensors make the
        # optimiser's step cheap.
        rows = self.phase_embeddings + MAX_REGIMES
        self.embeddings = nn.Parameter(_EMBEDDING_SD * torch.randn(rows, width))
        self.entry = _linear(inputs, width, _HIDDEN_GAIN)
        self.layers = nn.ModuleList(_linear(2 * width, 2 * width, _HIDDEN_GAIN) for _ in _DILATIONS)

    def forward(self, inputs: Tensor, given: Conditioning, phase_count: int) -> Tensor:
        """[batch, path, LAGS + step, input] → [batch, path, step, width]."""
        # Neighbouring phases share an embedding if the backbone has more of them.
        phases = given.phases * self.phase_embeddings // max(phase_count, self.phase_embeddings)
        regimes = self.phase_embeddings + given.regimes
        hidden = self.entry(inputs)
        hidden += nn.functional.embedding(phases, self.embeddings)[:, None]
        hidden += nn.functional.embedding(regimes, self.embeddings)[:, :, None]
        hidden = nn.functional.silu(hidden)
        for layer, dilation in zip(self.layers, _DILATIONS, strict=True):
            current, earlier = hidden[:, :, dilation:], hidden[:, :, :-dilation]
            hidden = current + nn.functional.glu(layer(torch.cat([current, earlier], 3)))
        return hidden


@GENERATORS.register("windowgan")
class WindowGenerator(ShockSampler):
    """Rescales and shifts white noise n into shocks.

        ε_t = Q[p](exp(a_t) ⊙ n_t + b_t + n_t W),   (a_t, b_t) = ½ head(trunk(inputs)), −5 ≤ a ≤ 2

    The inputs are the `Views` that n would give if it were the shocks, so the network sees what it
    has to correct; |n|; log σ[k, p]; and auxiliary noise. The head and W start at zero.

    Args:
        shape: The sizes of the data.
        width: The trunk's channels.
        regression: Whether a regression reads any holidays and known covariates (covariates.py).
        pooled: Whether a collection's members are scaled and pooled (population.py).
        texture: Whether it looks for smooth, interpolated and state columns (texture/).
    """

    def __init__(
        self,
        shape: Shape,
        width: PositiveInt = 40,
        regression: bool = False,
        pooled: bool = False,
        texture: bool = False,
    ) -> None:
        super().__init__(shape, regression, pooled, texture)
        self.trunk = Trunk(shape, (VIEWS + 2) * shape.columns + _AUXILIARY_INPUTS, width)
        self.head = _linear(width, 2 * shape.columns, gain=0.0)
        self.blend = _linear(shape.columns, shape.columns, gain=0.0)  # W

    def shocks(self, given: Conditioning, rng: torch.Generator) -> Tensor:
        backbone, phases = self.backbone, given.span_phases
        size = (*given.regimes.shape, phases.shape[1])
        noise = normal((*size, self.shape.columns), given.state, rng)
        with torch.no_grad():
            views = views_of(backbone, given, noise)
            magnitudes = Views.split(views).shocks.abs() - MEAN_ABS_NORMAL
            log_sigma = backbone.statistics(given.regimes, given.phases).log_scale
            inputs = torch.cat([views, magnitudes, log_sigma, _auxiliary(size, noise, rng)], 3)
        hidden = self.trunk(inputs, given, backbone.phase_count)
        log_scale, shift = (_HEAD_GAIN * self.head(hidden).float()).chunk(2, -1)
        shift = shift + self.blend(noise)
        scores = torch.addcmul(shift, noise, log_scale.clamp(*_LOG_SCALE_RANGE).exp())
        return backbone.shock_marginals(scores, phases)


@CRITICS.register("windowgan")
class WindowCritic(nn.Module):
    """Gives one logit for the whole span, and one for each step with the LAGS rows before it.

        h = trunk(views, |ε|),    D_span = MLP(3 mean_t h_t),    D_t = h_t w

    Args:
        shape: The sizes of the data.
        width: The trunk's channels.
    """

    def __init__(self, shape: Shape, width: PositiveInt = 48) -> None:
        super().__init__()
        self.trunk = Trunk(shape, (VIEWS + 1) * shape.columns, width)
        self.whole = nn.Sequential(_linear(width, width), nn.SiLU(), _linear(width, 1))
        self.step = _linear(width, 1)

    def forward(self, views: Tensor, given: Conditioning, phase_count: int) -> Tensor:
        """[batch, path, LAGS + step, view × column] → [batch, path, 1 + step], D_span first."""
        magnitudes = (Views.split(views).shocks.square() + _ABS_SMOOTHING).sqrt() - MEAN_ABS_NORMAL
        hidden = self.trunk(torch.cat([views, magnitudes], 3), given, phase_count)
        whole = self.whole(_POOLING_GAIN * hidden.mean(2))
        return torch.cat([whole, self.step(hidden)[..., 0]], 2).float()


def _linear(inputs: int, outputs: int, gain: float = 1.0) -> nn.Linear:
    layer = nn.Linear(inputs, outputs, bias=False)
    layer.weight.data *= gain
    return layer


def _auxiliary(size: tuple[int, ...], like: Tensor, rng: torch.Generator) -> Tensor:
    """[batch, path, LAGS + step, channel]: three kinds of noise and a 1, all zero on the lags."""
    *paths, steps = size
    draws = normal((*paths, _SMOOTH_STEPS + steps, 2 * _NOISE_CHANNELS), like, rng)
    white, increments = draws.chunk(2, -1)
    walk = increments.cumsum(2)
    smooth = (walk[:, :, _SMOOTH_STEPS:] - walk[:, :, :-_SMOOTH_STEPS]) / _SMOOTH_STEPS**0.5
    constant = white[:, :, :1].expand_as(smooth)
    in_span = torch.ones_like(smooth[..., :1])
    channels = torch.cat([white[:, :, _SMOOTH_STEPS:], smooth, constant, in_span], 3)
    return nn.functional.pad(channels, (0, 0, LAGS, 0))
