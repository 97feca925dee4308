"""Find and import plugins: other packages, which register their parts when they are imported.

Only the user activates a plugin, by installing it or by naming it in `TSGAN_PLUGINS`.
"""

import os
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from tsgan_lab.errors import TsganError

GROUP = "tsgan_lab.plugins"


def active() -> dict[str, str]:
    """Map each active plugin's module name to advice on how to disable it. Imports no plugin."""
    names = (name.strip() for name in os.environ.get("TSGAN_PLUGINS", "").split(","))
    named = dict.fromkeys(filter(None, names), "take it out of TSGAN_PLUGINS")
    return named | _installed(tuple(sys.path))


@cache
def _installed(search_path: tuple[str, ...]) -> dict[str, str]:
    """As `active`, for entry points. `search_path` is only the key of the cache."""
    from importlib.metadata import entry_points

    return {
        point.module: f"uninstall {point.dist.name if point.dist else 'it'}"
        for point in entry_points(group=GROUP)
    }


def load() -> list[ModuleType]:
    """Import every active plugin."""
    modules = []
    for name, how_to_disable in active().items():
        try:
            modules.append(import_named(name))
        except Exception as error:
            raise TsganError(
                f"The plugin {name} cannot be imported ({describe(error)}). Mend it, or "
                f"{how_to_disable}."
            ) from error
    return modules


def config_folders() -> dict[Path, str]:
    """Map each plugin's `configs/` folder to the plugin's module name."""
    folders: dict[Path, str] = {}
    for module in load():
        # If the plugin is a submodule, use the nearest enclosing package that has such a folder.
        parts = module.__name__.split(".")
        packages = (sys.modules[".".join(parts[:n])] for n in range(len(parts), 0, -1))
        places = (Path(p, "configs") for each in packages for p in getattr(each, "__path__", ()))
        if folder := next(filter(Path.is_dir, places), None):
            folders.setdefault(folder.resolve(), module.__name__)
    return folders


def import_named(name: str) -> ModuleType:
    """Import a module that the user named. As with `python -m`, it may be in the current folder."""
    package, here = name.partition(".")[0], str(Path.cwd())
    if package not in sys.modules and not find_spec(package):
        sys.path += [here] if PathFinder.find_spec(package, [here]) else []
    return import_module(name)


def describe(error: Exception) -> str:
    """Summarise an error from importing other people's code in one line, with its file and line."""
    import traceback

    own = str(Path(__file__).parent)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.name == "<module>" and not frame.filename.startswith(own + os.sep)
    ]
    where = f", at {frames[-1].filename}:{frames[-1].lineno}" if frames else ""
    kind = "" if isinstance(error, TsganError) else f"{type(error).__name__}: "
    return f"{kind}{' '.join(str(error).split()).rstrip('.')}{where}"
