"""The registries of networks. A generator draws samples, and a critic scores them."""

from torch import nn

from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.registry import Registry

# Files with these prefixes are not searched: loading a model must not import training or reports.
_NOT_NETWORKS = ("training", "report")

# Both kinds are built as `Network(shape, **settings)`, from `model.generator` and `model.critic`.
# Register a class with `@GENERATORS.register("name")`; `Sampler` has an example.
GENERATORS: Registry[Sampler] = Registry("generator", "methods/*/**/*.py", skip=_NOT_NETWORKS)
CRITICS: Registry[nn.Module] = Registry("critic", "methods/*/**/*.py", skip=_NOT_NETWORKS)
