"""Learn a time series' distribution with GANs, and draw forecasts and synthetic series from it.

Examples:
    >>> frame = tsgan_lab.read_series("load.csv")
    >>> model = tsgan_lab.fit(frame, model="linear", horizon=24)
    >>> bands = model.forecast(paths=200).quantiles([0.05, 0.95])
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tsgan_lab.errors import TsganError

if TYPE_CHECKING:
    from tsgan_lab.data.reading import read_series
    from tsgan_lab.inference.forecast import Forecast
    from tsgan_lab.inference.model import Model, load
    from tsgan_lab.inference.windows import Windows
    from tsgan_lab.running.fitting import fit
    from tsgan_lab.running.trainer.lightning_api import lightning

__version__ = "0.3.0"
__all__ = ["Forecast", "Model", "TsganError", "Windows", "fit", "lightning", "load", "read_series"]

# Imported on first use: reading needs no torch, and sampling needs neither Lightning nor Hydra.
_MODULE_OF = {
    "Forecast": "inference.forecast",
    "Model": "inference.model",
    "Windows": "inference.windows",
    "fit": "running.fitting",
    "lightning": "running.trainer.lightning_api",
    "load": "inference.model",
    "read_series": "data.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
