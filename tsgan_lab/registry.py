"""Parts known by name, so that neither a config nor a saved model ever holds an import path."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar, get_type_hints

from pydantic import ConfigDict, ValidationError, create_model

from tsgan_lab import plugins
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
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    parameters = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    function = maker.__init__ if inspect.isclass(maker) else maker
    hints = get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {
        f"field_{p.name}": (hints.get(p.name, Any), ... if p.default is p.empty else p.default)
        for p in parameters
    }
    for key in settings:
        if f"field_{key}" not in fields and takes_any:
            fields[f"field_{key}"] = (Any, ...)
        elif f"field_{key}" not in fields:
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


class UnknownName(TsganError):
    """Nothing is registered under it."""


@contextmanager
def needing(packages: Sequence[str], what: str) -> Iterator[None]:
    """Name the plugins that `what` was made with, if a part is missing. They are not imported."""
    try:
        yield
    except UnknownName as error:
        active = {name.partition(".")[0] for name in plugins.active()}
        absent = [str(name) for name in packages if name not in active]
        if not absent:
            raise
        missing = str(error).partition(". ")[0]
        if absent == ["__main__"]:
            raise TsganError(
                f"{missing}: {what} uses a part that was defined in a script or notebook. Run that "
                "definition first, or move it into a module and name that in TSGAN_PLUGINS."
            ) from None
        raise TsganError(
            f"{missing}: {what} needs the plugin {', '.join(absent)}, which is not active. If you "
            "trust it, install it, or name it in TSGAN_PLUGINS."
        ) from None


def _origin(maker: Callable[..., Any]) -> str:
    return f"{getattr(maker, '__module__', '?')}.{getattr(maker, '__qualname__', repr(maker))}"


class Registry(Generic[Part]):
    """The classes or functions of one kind: this package's, and then the plugins'.

    Its own are looked for in the files that match one of `homes`, except those whose names start
    with one of `skip`. Only a file that registers the wanted name is imported.
    """

    def __init__(self, kind: str, *homes: str, skip: tuple[str, ...] = ()) -> None:
        self._kind, self._homes, self._skip = kind, homes, skip
        self._makers: dict[str, Callable[..., Part]] = {}
        self._imports: dict[str, object] = {}  # by name: which import of its module registered it

    def register(self, name: str) -> Callable[[Maker], Maker]:
        def add(maker: Maker) -> Maker:
            origin = _origin(maker)
            if not origin.startswith(f"{__package__}."):
                self._import_own(name)  # so that a built-in name is known to be taken
            module = getattr(maker, "__module__", "")
            this_import = getattr(sys.modules.get(module), "__spec__", None)
            if name in self._makers:
                first = _origin(self._makers[name])
                # A notebook's cell may run again, and a module may be imported anew.
                anew = module == "__main__" or this_import is not self._imports[name]
                if first != origin or not anew:
                    raise TsganError(
                        f"The {self._kind} {name!r} is registered twice, by {first} and by "
                        f"{origin}. Give one of them another name."
                    )
            self._makers[name], self._imports[name] = maker, this_import
            return maker

        return add

    def get(self, name: str) -> Callable[..., Part]:
        # In this order, a model of built-in parts loads without importing any plugin.
        for look in (partial(self._import_own, name), plugins.load, self._import_own):
            if name not in self._makers:
                look()
        if name not in self._makers:
            raise UnknownName(f"There is no {self._kind} {name!r}. {choices(name, self._makers)}")
        return self._makers[name]

    def packages(self, *names: str) -> list[str]:
        """The packages, other than this one, that these parts come from."""
        found = {_origin(self.get(name)).partition(".")[0] for name in names}
        return sorted(found - {str(__package__)})

    def _import_own(self, name: str | None = None) -> None:
        root, mark = Path(__file__).parent, f'.register("{name}")'.encode()
        for file in sorted(file for home in self._homes for file in root.glob(home)):
            if file.stem.startswith(("__", *self._skip)):
                continue
            if name is None or mark in file.read_bytes():
                import_module(".".join(file.relative_to(root.parent).with_suffix("").parts))

    def build(self, spec: Mapping[str, Any], where: str, *given: object) -> Part:
        """Call the part called `spec["name"]` with `given`, then the checked rest of `spec`."""
        maker = self.get(str(spec.get("name")))
        settings = {key: value for key, value in spec.items() if key != "name"}
        return maker(*given, **check_settings(maker, settings, where, len(given)))
