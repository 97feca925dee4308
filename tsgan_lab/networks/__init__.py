"""Plain `nn.Module`s, one file per architecture. Generators sample; critics score."""

from torch import nn

from tsgan_lab.networks.base import Sampler
from tsgan_lab.registry import Registry

# Both are built as `Network(shape, **settings)` from `model.generator` and `model.critic`.
GENERATORS: Registry[Sampler] = Registry("generator", __name__)
CRITICS: Registry[nn.Module] = Registry("critic", __name__)
