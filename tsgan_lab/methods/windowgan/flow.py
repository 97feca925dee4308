"""WindowGAN's rival without a critic: flow matching (Lipman et al. 2023) on the same shocks."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.windowgan.drawing import LEAD, ShockSampler, Situation
from tsgan_lab.methods.windowgan.networks import VIEWS, Trunk, Views
from tsgan_lab.randomness import normal

_WAVES = 4


@GENERATORS.register("window_flow")
class WindowFlow(ShockSampler):
    """Carries white noise to the shocks' normal scores, on the path cos(t) noise + sin(t) scores.

    On that path the velocity is zero for scores that are white noise already, so that the network
    starts as the backbone, and has only the remainder to learn.
    """

    def __init__(self, shape: Shape, width: PositiveInt = 64, steps: PositiveInt = 8) -> None:
        super().__init__(shape)
        self.steps = steps
        self.trunk = Trunk(shape, (VIEWS + 3) * shape.columns + _WAVES + 1, width)
        self.mixer = nn.Linear(3 * width, 2 * width)
        self.head = nn.Linear(width, 2 * shape.columns)
        for weights in self.head.parameters():
            nn.init.zeros_(weights)

    def velocity(self, scores: Tensor, angle: Tensor, situation: Situation) -> Tensor:
        """Of scores [group, path, step, column], at `angle` [group, path, 1, 1] from 0 to π / 2."""
        with torch.no_grad():
            views = Views(self.backbone, situation)
            seen = views.of(self.backbone.shapes(scores, situation.phases[:, LEAD:]))
            waves = (angle * 2 * torch.arange(_WAVES + 1, device=angle.device)).cos()
            own = torch.cat([scores, scores.abs() - 0.8, waves.expand(*scores.shape[:3], -1)], 3)
            inputs = torch.cat([seen, views.log_scale, nn.functional.pad(own, (0, 0, LEAD, 0))], 3)
        hidden = self.trunk(inputs, situation, len(self.backbone.alive))
        # Unlike a generator's noise, a step's velocity depends on the steps after it.
        later = nn.functional.pad(hidden[:, :, 1:], (0, 0, 0, 1))
        around = torch.cat([hidden, later, hidden.mean(2, keepdim=True).expand_as(hidden)], 3)
        rate, shift = self.head(hidden + nn.functional.glu(self.mixer(around))).float().chunk(2, -1)
        return torch.addcmul(shift, rate, scores)

    def shocks(self, situation: Situation, rng: torch.Generator) -> Tensor:
        paths, phases = situation.regimes.shape, situation.phases[:, LEAD:]
        scores = normal((*paths, phases.shape[1], self.shape.columns), situation.state, rng)
        size, before = torch.pi / 2 / self.steps, None
        for step in range(self.steps):  # Adams-Bashforth: second order, at one call a step
            velocity = self.velocity(
                scores, scores.new_full((*paths, 1, 1), step * size), situation
            )
            scores = scores + size * (velocity if before is None else 1.5 * velocity - 0.5 * before)
            before = velocity
        return self.backbone.shapes(scores, phases)
