"""Three kinds of column whose look from step to step an autoregression with noise gets wrong.

Each part finds its own columns, and leaves all others as they are.
"""

from torch import nn

from tsgan_lab.methods.windowgan.texture.hysteresis import Hysteresis
from tsgan_lab.methods.windowgan.texture.lines import Lines
from tsgan_lab.methods.windowgan.texture.smoothing import Smoothing


class Texture(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.smoothing, self.lines, self.hysteresis = Smoothing(), Lines(), Hysteresis()
