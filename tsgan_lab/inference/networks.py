"""The networks, by name. Generators sample; critics score."""

from torch import nn

from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.registry import Registry

# Loading a model must import neither Lightning nor the report.
_NOT_NETWORKS = ("training", "report")

# Both are built as `Network(shape, **settings)` from `model.generator` and `model.critic`.
GENERATORS: Registry[Sampler] = Registry("generator", "methods/*/**/*.py", skip=_NOT_NETWORKS)
CRITICS: Registry[nn.Module] = Registry("critic", "methods/*/**/*.py", skip=_NOT_NETWORKS)
