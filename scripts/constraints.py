"""Print constraints for pip.

python scripts/constraints.py tested > constraints.txt    this environment's versions
python scripts/constraints.py oldest                      the lowest that pyproject.toml allows
"""

import re
import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
PROJECT = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
HEAD = """\
# The versions that the tests pass with. The scripts install these; `pip install .` does not.
# Written by: python scripts/constraints.py tested > constraints.txt"""


def oldest() -> list[str]:
    floors = (re.match(r"([\w.-]+)[^;]*?>=([\w.]+)", each) for each in PROJECT["dependencies"])
    return [f"{floor[1]}=={floor[2]}" for floor in floors if floor]


def tested() -> list[str]:
    """Everything that the package and its extras need here, directly or not."""
    from packaging.requirements import Requirement
    from packaging.utils import canonicalize_name

    extras = [each for listed in PROJECT["optional-dependencies"].values() for each in listed]
    waiting = [Requirement(each) for each in [*PROJECT["dependencies"], *extras]]
    versions, seen = {}, set()
    while waiting:
        wanted = waiting.pop()
        name = canonicalize_name(wanted.name)
        # A venv comes with the pip that suits its Python.
        if name in (PROJECT["name"], "pip") or (name, *sorted(wanted.extras)) in seen:
            continue
        seen.add((name, *sorted(wanted.extras)))
        installed = distribution(name)
        versions[name] = installed.version.partition("+")[0]  # any build of torch will do
        for needed in map(Requirement, installed.requires or ()):
            asked = ({"extra": extra} for extra in ("", *wanted.extras))
            if needed.marker is None or any(map(needed.marker.evaluate, asked)):
                waiting.append(needed)
    return [HEAD, *(f"{name}=={version}" for name, version in sorted(versions.items()))]


if __name__ == "__main__":
    if sys.argv[1:] not in (["tested"], ["oldest"]):
        sys.exit(__doc__)
    print(*(tested() if sys.argv[1] == "tested" else oldest()), sep="\n")
