"""Parts known by name, so that neither a config nor a saved model ever holds an import path."""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar, get_type_hints

from pydantic import ConfigDict, ValidationError, create_model

from tsgan_lab.errors import TsganError, choices

Part = TypeVar("Part")
Maker = TypeVar("Maker", bound=Callable[..., Any])

_RULES = ConfigDict(
    extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False, coerce_numbers_to_str=True
)


def check_settings(
    maker: Callable[..., Any], settings: Mapping[str, Any], where: str, given: int = 0
) -> dict[str, Any]:
    """Check plain `settings` against the annotations of `maker`, past its first `given` arguments.

    Annotate with pydantic's types (`PositiveInt`, `Literal`, …) to have ranges refused. `where` is
    the config key that the message should name.
    """
    parameters = list(inspect.signature(maker).parameters.values())[given:]
    function = maker.__init__ if inspect.isclass(maker) else maker
    hints = get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {
        f"field_{p.name}": (hints[p.name], ... if p.default is p.empty else p.default)
        for p in parameters
    }
    for key in settings:
        if f"field_{key}" not in fields:
            known = [p.name for p in parameters]
            raise TsganError(f"{where}.{key} is not a setting. {choices(key, known)}".lstrip("."))
    # The prefix keeps a setting's name from clashing with a method of pydantic's models.
    schema = create_model("Settings", __config__=_RULES, **fields)
    try:
        checked = schema(**{f"field_{key}": value for key, value in settings.items()})
    except ValidationError as error:
        raise TsganError(_explain(error, where)) from None
    return {key: getattr(checked, f"field_{key}") for key in settings}


def _explain(error: ValidationError, where: str) -> str:
    problem = error.errors()[0]
    first, *rest = (str(part) for part in problem["loc"])
    # Pydantic also lists the member of a union that it tried, which is no config key.
    inner = [part for part in rest if part.isidentifier() and part not in ("int", "float", "str")]
    key = ".".join([where, first.removeprefix("field_"), *inner]).lstrip(".")
    if problem["type"] == "missing":
        return f"{key} needs a value. Add {key}=… to the command."
    if problem["type"] == "unexpected_keyword_argument":
        return f"{key} is not a setting. Remove it."
    reason = problem["msg"].replace("Input should", "it should").removeprefix("Value error, ")
    return f"{key}={problem['input']!r} is not allowed: {reason.rstrip('.')}."


def _modules(pattern: str) -> list[str]:
    """The modules whose files match `pattern`, below the package. None of them is imported."""
    root = Path(__file__).parent
    files = (file.relative_to(root.parent) for file in root.glob(pattern))
    return [".".join(file.with_suffix("").parts) for file in files if file.stem != "__init__"]


class Registry(Generic[Part]):
    """The classes or functions of one kind.

    They are looked for in the package's files that match one of `homes`, except those whose names
    start with one of `skip`.
    """

    def __init__(self, kind: str, *homes: str, skip: tuple[str, ...] = ()) -> None:
        self._kind, self._homes, self._skip = kind, homes, skip
        self._makers: dict[str, Callable[..., Part]] = {}

    def register(self, name: str) -> Callable[[Maker], Maker]:
        def add(maker: Maker) -> Maker:
            self._makers[name] = maker
            return maker

        return add

    def get(self, name: str) -> Callable[..., Part]:
        for module in () if name in self._makers else self._likely_homes(name):
            import_module(module)
            if name in self._makers:
                break
        if name not in self._makers:
            raise TsganError(f"There is no {self._kind} {name!r}. {choices(name, self._makers)}")
        return self._makers[name]

    def _likely_homes(self, name: str) -> list[str]:
        """A part usually lives under its own name, which spares importing the other modules."""
        found = [module for home in self._homes for module in _modules(home)]
        kept = [m for m in found if not m.rpartition(".")[2].startswith(self._skip)]
        return sorted(kept, key=lambda m: (name not in m.split("."), f".{name[:4]}" not in m, m))

    def build(self, spec: Mapping[str, Any], where: str, *given: object) -> Part:
        """Call the part called `spec["name"]` with `given`, then the checked rest of `spec`."""
        maker = self.get(str(spec.get("name")))
        settings = {key: value for key, value in spec.items() if key != "name"}
        return maker(*given, **check_settings(maker, settings, where, len(given)))
