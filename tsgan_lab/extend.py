"""The public names for writing a generator, critic, method, dataset, transform or report section.

Each name is imported on first use, and none imports Lightning or Hydra. docs/extending.md is the
guide, and examples/tiny_gan is a complete plugin.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tsgan_lab.data.sources import SOURCES
    from tsgan_lab.data.transforms import TRANSFORMS
    from tsgan_lab.data.transforms.base import Rows, Transform
    from tsgan_lab.data.windows import Batch, History, Series, Shape
    from tsgan_lab.errors import TsganError
    from tsgan_lab.inference.conditional import ConditionalGenerator
    from tsgan_lab.inference.networks import CRITICS, GENERATORS
    from tsgan_lab.inference.sampler import Sampler, StepCritic, StepGenerator
    from tsgan_lab.losses.adversarial import masked_mean
    from tsgan_lab.losses.objective import Terms
    from tsgan_lab.losses.proper import fair_crps
    from tsgan_lab.randomness import normal
    from tsgan_lab.report.evidence import Evidence, Section
    from tsgan_lab.report.sections import SECTIONS
    from tsgan_lab.training import METHODS
    from tsgan_lab.training.method import Method, Parts, Phase, Update
    from tsgan_lab.training.optimiser import Optimiser

_NAMES_BY_MODULE = {
    "data.sources": "SOURCES",
    "data.transforms": "TRANSFORMS",
    "data.transforms.base": "Rows Transform",
    "data.windows": "Batch History Series Shape",
    "errors": "TsganError",
    "inference.conditional": "ConditionalGenerator",
    "inference.networks": "CRITICS GENERATORS",
    "inference.sampler": "Sampler StepCritic StepGenerator",
    "losses.adversarial": "masked_mean",
    "losses.objective": "Terms",
    "losses.proper": "fair_crps",
    "randomness": "normal",
    "report.evidence": "Evidence Section",
    "report.sections": "SECTIONS",
    "training": "METHODS",
    "training.method": "Method Parts Phase Update",
    "training.optimiser": "Optimiser",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}

__all__ = [
    "CRITICS", "GENERATORS", "METHODS", "SECTIONS", "SOURCES", "TRANSFORMS",
    "Batch", "ConditionalGenerator", "Evidence", "History", "Method", "Optimiser",
    "Parts", "Phase", "Rows", "Sampler", "Section", "Series", "Shape", "StepCritic",
    "StepGenerator", "Terms", "Transform", "TsganError", "Update",
    "fair_crps", "masked_mean", "normal",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"tsgan_lab.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
