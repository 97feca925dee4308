"""Look parts up by name, so that neither a config nor a saved model ever holds an import path."""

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

_PYDANTIC_CONFIG = ConfigDict(
    extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False, coerce_numbers_to_str=True
)


def check_settings(
    maker: Callable[..., Any], settings: Mapping[str, Any], where: str, given: int = 0
) -> dict[str, Any]:
    """Validate and convert `settings` by the type annotations of `maker`.

    Args:
        maker: A class or function. Pydantic's types, such as `PositiveInt`, restrict ranges.
        settings: Keyword arguments for it, as plain values.
        where: The config key that holds the settings, for error messages.
        given: The number of leading parameters that the caller passes itself.

    Returns:
        The same keys, with values converted to the annotated types.

    Raises:
        TsganError: If a setting is unknown, missing or invalid.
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
    schema = create_model("Settings", __config__=_PYDANTIC_CONFIG, **fields)
    try:
        checked = schema(**{f"field_{key}": value for key, value in settings.items()})
    except ValidationError as error:
        raise TsganError(_explain(error, where)) from None
    return {key: getattr(checked, f"field_{key}") for key in settings}


def _explain(error: ValidationError, where: str) -> str:
    """Word pydantic's first complaint in terms of the config key."""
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
    """No part is registered under the requested name."""


@contextmanager
def naming_missing_plugins(packages: Sequence[str], what: str) -> Iterator[None]:
    """If the block raises `UnknownName`, say which of the plugins `packages` is not active.

    `what` describes the model or run that was made with them. They are never imported from here,
    since their names come from a stored file.
    """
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


def _qualified_name(maker: Callable[..., Any]) -> str:
    return f"{getattr(maker, '__module__', '?')}.{getattr(maker, '__qualname__', repr(maker))}"


class Registry(Generic[Part]):
    """The classes or functions of one kind, by name: the built-in ones, and those of plugins.

    Built-in parts are imported on demand: only a file whose text registers the wanted name.

    Args:
        kind: What a part is called in messages, such as "generator".
        *patterns: Globs, relative to the package, of the files that hold built-in parts.
        skip: Files whose names start with one of these are not searched.

    Examples:
        >>> @SOURCES.register("ramp")
        ... def ramp(rows: int = 100) -> pd.DataFrame:
        ...     return pd.DataFrame({"x": range(rows)})
        >>> SOURCES.build({"name": "ramp", "rows": 5}, "data.source").shape
        (5, 1)
    """

    def __init__(self, kind: str, *patterns: str, skip: tuple[str, ...] = ()) -> None:
        self._kind, self._patterns, self._skip = kind, patterns, skip
        self._makers: dict[str, Callable[..., Part]] = {}
        # For each name, the `__spec__` of the module that registered it. A reload makes a new one.
        self._module_specs: dict[str, object] = {}

    def register(self, name: str) -> Callable[[Maker], Maker]:
        """Make a decorator that registers a class or function, and returns it unchanged.

        Args:
            name: The name by which configs and saved models refer to the part.

        Raises:
            TsganError: From the decorator, if another part has that name.
        """

        def add(maker: Maker) -> Maker:
            origin = _qualified_name(maker)
            if not origin.startswith(f"{__package__}."):
                self._import_built_in(name)  # so that a built-in name is known to be taken
            module = getattr(maker, "__module__", "")
            module_spec = getattr(sys.modules.get(module), "__spec__", None)
            if name in self._makers:
                first = _qualified_name(self._makers[name])
                # A notebook's cell may run again, and a module may be reloaded.
                reloaded = module == "__main__" or module_spec is not self._module_specs[name]
                if first != origin or not reloaded:
                    raise TsganError(
                        f"The {self._kind} {name!r} is registered twice, by {first} and by "
                        f"{origin}. Give one of them another name."
                    )
            self._makers[name], self._module_specs[name] = maker, module_spec
            return maker

        return add

    def get(self, name: str) -> Callable[..., Part]:
        """Return the class or function that is registered as `name`.

        Raises:
            TsganError: If there is none, or if a plugin fails to import.
        """
        # In this order, a model of built-in parts loads without importing any plugin. The last
        # step imports all built-in parts, so that the error can list them.
        for look in (partial(self._import_built_in, name), plugins.load, self._import_built_in):
            if name not in self._makers:
                look()
        if name not in self._makers:
            raise UnknownName(f"There is no {self._kind} {name!r}. {choices(name, self._makers)}")
        return self._makers[name]

    def packages(self, *names: str) -> list[str]:
        """The plugin packages that the parts called `names` come from, sorted."""
        found = {_qualified_name(self.get(name)).partition(".")[0] for name in names}
        return sorted(found - {str(__package__)})

    def _import_built_in(self, name: str | None = None) -> None:
        """Import the files that register `name`, or all files if it is None."""
        root, mark = Path(__file__).parent, f'.register("{name}")'.encode()
        for file in sorted(file for pattern in self._patterns for file in root.glob(pattern)):
            if file.stem.startswith(("__", *self._skip)):
                continue
            if name is None or mark in file.read_bytes():
                import_module(".".join(file.relative_to(root.parent).with_suffix("").parts))

    def build(self, spec: Mapping[str, Any], where: str, *given: object) -> Part:
        """Call a registered part with validated settings.

        Args:
            spec: The part's `name`, and its keyword arguments.
            where: The config key that holds `spec`, for error messages.
            *given: Positional arguments that come before the settings.

        Returns:
            What the class or function returns.

        Raises:
            TsganError: If the name is unknown, or a setting is unknown, missing or invalid.
        """
        maker = self.get(str(spec.get("name")))
        settings = {key: value for key, value in spec.items() if key != "name"}
        return maker(*given, **check_settings(maker, settings, where, len(given)))
