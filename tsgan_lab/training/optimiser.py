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
    name: Literal["adam", "rmsprop", "adadelta", "sgd", "soap"] = "adam"
    lr: PositiveFloat = 1e-3
    betas: tuple[Share, Share] = (0.9, 0.999)  # Adam's and SOAP's
    weight_decay: NonNegativeFloat = 0.0  # decoupled for Adam, as in AdamW
    schedule: Literal["constant", "cosine", "linear"] = "constant"
    final_lr_share: Share = 0.0  # of `lr`, where a schedule ends
    clip_norm: PositiveFloat | None = None

    def build(self, parameters: Iterable[nn.Parameter]) -> torch.optim.Optimizer:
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
        """The learning rate when `progress`, from 0 to 1, of a phase is done."""
        remaining = {
            "constant": 1.0,
            "cosine": (1 + math.cos(math.pi * progress)) / 2,
            "linear": 1 - progress,
        }[self.schedule]
        return self.lr * (self.final_lr_share + (1 - self.final_lr_share) * remaining)
