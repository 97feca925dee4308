"""WindowGAN's rival without a critic: flow matching (Lipman et al. 2023) on the same shocks."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.windowgan.networks import MEAN_ABS_NORMAL, VIEWS, Trunk, views_of
from tsgan_lab.methods.windowgan.sampling import LAGS, Conditioning, ShockSampler
from tsgan_lab.randomness import normal

_ANGLE_FEATURES = 5  # cos(2 j θ) from j = 0, whose constant marks the span's rows


@GENERATORS.register("window_flow")
class WindowFlow(ShockSampler):
    """Carries white noise n to the shocks' normal scores u, by du/dθ = v(u, θ) from 0 to π / 2.

    It is trained on the path n cos θ + u sin θ. On that path the velocity is zero if u is white
    noise already, so the network starts as the backbone, and has only the remainder to learn.

    Args:
        shape: The sizes of the data.
        width: The trunk's channels.
        steps: The solver's steps for each span.
        regression: Whether a regression reads any holidays and known covariates (covariates.py).
        pooled: Whether a collection's members are scaled and pooled (population.py).
        texture: Whether it looks for smooth, interpolated and state columns (texture/).
    """

    def __init__(
        self,
        shape: Shape,
        width: PositiveInt = 64,
        steps: PositiveInt = 8,
        regression: bool = False,
        pooled: bool = False,
        texture: bool = False,
    ) -> None:
        super().__init__(shape, regression, pooled, texture)
        self.steps = steps
        self.trunk = Trunk(shape, (VIEWS + 3) * shape.columns + _ANGLE_FEATURES, width)
        self.mixer = nn.Linear(3 * width, 2 * width)
        self.head = nn.Linear(width, 2 * shape.columns)
        for weights in self.head.parameters():
            nn.init.zeros_(weights)

    def velocity(self, scores: Tensor, angle: Tensor, given: Conditioning) -> Tensor:
        """v = rate ⊙ u + shift, at scores u [batch, path, step, column] and θ [batch, path, 1, 1].

        The network reads the views of Q(u), log σ[k, p], u, |u| and the features of θ.
        """
        backbone = self.backbone
        with torch.no_grad():
            views = views_of(backbone, given, backbone.shock_marginals(scores, given.span_phases))
            log_sigma = backbone.statistics(given.regimes, given.phases).log_scale
            waves = (angle * 2 * torch.arange(_ANGLE_FEATURES, device=angle.device)).cos()
            waves = waves.expand(*scores.shape[:3], -1)
            in_span = torch.cat([scores, scores.abs() - MEAN_ABS_NORMAL, waves], 3)
            inputs = torch.cat([views, log_sigma, nn.functional.pad(in_span, (0, 0, LAGS, 0))], 3)
        hidden = self.trunk(inputs, given, backbone.phase_count)
        # The trunk is causal, but a step's velocity also depends on the steps after it.
        following = nn.functional.pad(hidden[:, :, 1:], (0, 0, 0, 1))
        around = torch.cat([hidden, following, hidden.mean(2, keepdim=True).expand_as(hidden)], 3)
        rate, shift = self.head(hidden + nn.functional.glu(self.mixer(around))).float().chunk(2, -1)
        return torch.addcmul(shift, rate, scores)

    def shocks(self, given: Conditioning, rng: torch.Generator) -> Tensor:
        paths, phases = given.regimes.shape, given.span_phases
        scores = normal((*paths, phases.shape[1], self.shape.columns), given.state, rng)
        step_size, previous = torch.pi / 2 / self.steps, None
        for step in range(self.steps):  # Adams-Bashforth: second order, at one call a step
            angle = scores.new_full((*paths, 1, 1), step * step_size)
            velocity = self.velocity(scores, angle, given)
            slope = velocity if previous is None else 1.5 * velocity - 0.5 * previous
            scores, previous = scores + step_size * slope, velocity
        return self.backbone.shock_marginals(scores, phases)
