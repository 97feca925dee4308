"""An optimiser's settings and its schedule."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import nn

from tsgan_lab.training.soap import Soap

Share = Annotated[float, Field(ge=0, lt=1)]


@dataclass(frozen=True)
class Optimiser:
    """An optimiser's settings. A method's argument of this type is filled in from the config.

    Args:
        name: The algorithm. `adam` is AdamW, and `soap` is that of Vyas et al. (2024).
        lr: The learning rate at the start of each phase.
        betas: The decay rates of the first and second moments, for Adam and SOAP.
        weight_decay: Decoupled for Adam and SOAP, and an L2 penalty for the others.
        schedule: How the rate falls within each phase; see `rate`.
        final_lr_share: The rate at which a schedule ends, as a share of `lr`.
        clip_norm: The largest norm of all gradients together. None leaves them unclipped.

    Examples:
        >>> Optimiser(lr=0.002, schedule="linear").rate(0.5)
        0.001
    """

    name: Literal["adam", "rmsprop", "adadelta", "sgd", "soap"] = "adam"
    lr: PositiveFloat = 1e-3
    betas: tuple[Share, Share] = (0.9, 0.999)
    weight_decay: NonNegativeFloat = 0.0
    schedule: Literal["constant", "cosine", "linear"] = "constant"
    final_lr_share: Share = 0.0
    clip_norm: PositiveFloat | None = None

    def build(self, parameters: Iterable[nn.Parameter]) -> torch.optim.Optimizer:
        """The torch optimiser of these parameters."""
        if self.name == "adam":
            return torch.optim.AdamW(
                parameters, self.lr, self.betas, weight_decay=self.weight_decay, fused=True
            )
        if self.name == "soap":
            return Soap(parameters, self.lr, self.betas, self.weight_decay)
        kinds = {
            "rmsprop": torch.optim.RMSprop,
            "adadelta": torch.optim.Adadelta,
            "sgd": torch.optim.SGD,
        }
        return kinds[self.name](parameters, lr=self.lr, weight_decay=self.weight_decay)

    def rate(self, progress: float) -> float:
        """The learning rate when the share p = `progress` of a phase is done.

        It is lr · (f + (1 − f) · r), where f is `final_lr_share`, and r is 1 (constant),
        (1 + cos πp) / 2 (cosine) or 1 − p (linear).
        """
        remaining = {
            "constant": 1.0,
            "cosine": (1 + math.cos(math.pi * progress)) / 2,
            "linear": 1 - progress,
        }[self.schedule]
        return self.lr * (self.final_lr_share + (1 - self.final_lr_share) * remaining)
