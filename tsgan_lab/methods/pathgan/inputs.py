"""Prepare what PathGAN's networks read."""

import torch
from torch import Tensor, nn

INPUT_BOUND = 4.0


class Squash(nn.Module):
    """Standardises inputs and bounds them softly, so that no outlier or long run runs away."""

    mean: Tensor
    gain: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("gain", torch.ones(width))

    def fit(self, inputs: Tensor) -> None:
        deviation, self.mean = torch.std_mean(inputs.flatten(0, -2), 0, correction=0)
        # An input that never varied in training has untrained weights, so it is switched off.
        self.gain = (1 / (INPUT_BOUND * deviation)).where(deviation > 1e-5, 0.0)

    def forward(self, inputs: Tensor) -> Tensor:
        return ((inputs - self.mean) * self.gain).tanh() * INPUT_BOUND


class Clip(Squash):
    """The same with a hard bound, which costs a tenth."""

    def forward(self, inputs: Tensor) -> Tensor:
        return ((inputs - self.mean) * (self.gain * INPUT_BOUND)).clamp_(-INPUT_BOUND, INPUT_BOUND)


def learnable_features(features: Tensor, calendar: int) -> Tensor:
    """1 for each known feature that the network may read, and 0 for the others.

    It may not read one that never varies, nor a calendar feature with many values that each recur
    only a few times, such as the time of year in two years of data: that gives away the date, and
    the network would learn the training rows by heart. The profile still uses it.
    """
    readable = features.new_zeros(features.shape[1])
    for place, feature in enumerate(features.T):
        spells = feature.unique_consecutive()
        values = len(spells.unique())
        recurrences = 12 if values > 32 else 6 * (values > 2)
        dates = place < calendar and len(spells) < recurrences * values
        readable[place] = values > 1 and not dates
    return readable
