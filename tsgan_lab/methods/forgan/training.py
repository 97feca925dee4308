"""ForGAN's training: the one-step GAN, on windows that may share their rows."""

from pydantic import PositiveInt

from tsgan_lab.training import METHODS
from tsgan_lab.training.method import Parts
from tsgan_lab.training.one_step import OneStepGAN
from tsgan_lab.training.optimiser import Optimiser


@METHODS.register("forgan")
class ForGAN(OneStepGAN):
    """The first of a sequence's targets follows `warm_up` rows; `None` for the whole window.

    The paper reads a whole window for one target. Here the beginnings of a window count as windows
    too, which gives as many targets for a small share of the work.
    """

    def __init__(
        self,
        parts: Parts,
        batch_size: PositiveInt,
        targets: PositiveInt,
        warm_up: PositiveInt | None,
        critic_steps: PositiveInt,
        optimiser: Optimiser,
        critic_optimiser: Optimiser,
    ) -> None:
        super().__init__(parts, batch_size, targets, critic_steps, optimiser, critic_optimiser)
        self.warm_up = min(warm_up or self.warm_up, self.warm_up)
