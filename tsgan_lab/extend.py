"""The public names for writing a generator, critic, method, dataset, transform or report section.

Each is imported on first use. None of them brings in Lightning or Hydra.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tsgan_lab.data.sources import SOURCES
    from tsgan_lab.data.transforms import TRANSFORMS
    from tsgan_lab.data.transforms.base import Rows, Transform
    from tsgan_lab.data.windows import Batch, History, Series, Shape
    from tsgan_lab.errors import TsganError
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

_NAMES = {
    "data.sources": "SOURCES",
    "data.transforms": "TRANSFORMS",
    "data.transforms.base": "Rows Transform",
    "data.windows": "Batch History Series Shape",
    "errors": "TsganError",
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
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}

__all__ = [
    "CRITICS", "GENERATORS", "METHODS", "SECTIONS", "SOURCES", "TRANSFORMS",
    "Batch", "Evidence", "History", "Method", "Optimiser", "Parts", "Phase", "Rows", "Sampler",
    "Section", "Series", "Shape", "StepCritic", "StepGenerator", "Terms", "Transform",
    "TsganError", "Update", "fair_crps", "masked_mean", "normal",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"tsgan_lab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
