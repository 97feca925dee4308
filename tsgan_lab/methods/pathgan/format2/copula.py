"""PathGAN's copula in format 2: four controls, the same for every column, and noise for each."""

import torch
from torch import Tensor

from tsgan_lab.methods.baselines.copula.gaussian import Outlook
from tsgan_lab.methods.baselines.format2.copula import GaussianCopula
from tsgan_lab.methods.pathgan.copula import ControlledCopula
from tsgan_lab.randomness import normal

_START = 0.1


class LearntCopula(ControlledCopula):
    def __init__(self) -> None:
        super().__init__(GaussianCopula(), controls=4, gain=12.0)

    def forward(self, innovations: Tensor, outlook: Outlook, rng: torch.Generator) -> Tensor:
        controls = self.raw_controls(outlook)
        jumps, tilt, tilt_sd, roughness = controls.tanh().T[..., None]  # [instance, 1]
        xi, eta = normal((2, *innovations.shape), innovations, rng)
        zeta = normal((*innovations.shape[:2], 1), innovations, rng)
        log_leads = torch.arange(innovations.shape[2], device=innovations.device).log1p()
        w = ((_START + jumps) * xi + (tilt + (_START + tilt_sd) * zeta) * log_leads).exp()
        variance = self.gaussian.correlate(w.square(), power=2)
        g = self.gaussian.correlate(w * innovations) * variance.rsqrt()
        r = (_START + roughness) * self.gaussian.conditional_sd().amin()
        return (g + r * eta) * (1 + r.square()).rsqrt()
