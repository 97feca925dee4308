"""PathGAN's training in format 2.

It takes more steps on a short series, and uses each batch less often. Its critic meets runs of
leads from anywhere in the span, and draws the columns independently.
"""

import torch
from torch import Tensor

from tsgan_lab.methods.pathgan import training
from tsgan_lab.methods.pathgan.batches import spread_leads
from tsgan_lab.methods.pathgan.format2.critic import RUN
from tsgan_lab.methods.pathgan.format2.networks import PathGenerator
from tsgan_lab.randomness import normal, uniform
from tsgan_lab.training import METHODS


@METHODS.register("quantile_pathgan")
class PathGAN(training.PathGAN):
    generator_class = PathGenerator
    least_steps, batch_uses = 300, 2

    def _leads(self, slot: int, rng: torch.Generator) -> Tensor:
        count = min(RUN, self.span)
        pick = uniform((count,), self.cross_fit.weights, rng)
        if slot % self.critic_every:
            return spread_leads(self.span, count, slot % 2 == 0, pick)
        return _consecutive_leads(self.span, count, slot % 3 == 0, pick)

    def _innovations(self, draws: int, like: Tensor, steps: int, rng: torch.Generator) -> Tensor:
        return normal((draws, len(like), steps), like, rng)


def _consecutive_leads(span: int, count: int, with_first: bool, pick: Tensor) -> Tensor:
    """A run of `count` leads. It may overhang the ends and is pushed back, to cover all alike."""
    start = (pick[0] * (span + count - 1)).long() - count + 1
    return torch.arange(count, device=pick.device) + start.clamp(0, span - count) * (not with_first)
