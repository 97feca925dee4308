"""What the commands share: `key=value` arguments, help, and errors without a traceback."""

import io
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tsgan_lab.errors import TsganError
from tsgan_lab.memory import explaining_shortage
from tsgan_lab.registry import check_settings

_EXIT_INTERRUPTED = 130  # 128 + SIGINT, as shells report Ctrl-C
# The values of these keys are not parsed as YAML: a folder called 2024 or 1e3 is not a number.
_PATH_KEYS = ["run", "input", "synthetic", "holdout", "covariates", "given", "plot"]
_PATH_KEYS += ["output", "quantiles_output", "paths_output"]
_TEXT_KEYS = ["target", "sum", "at"]  # nor are these: YAML reads 10:00 as 600


def show_messages() -> None:
    """Print the package's log to stderr from INFO up. Other handlers, if any, also get DEBUG."""
    log = logging.getLogger("tsgan_lab")
    if not log.handlers:
        console = logging.StreamHandler()
        console.setLevel(logging.INFO)
        log.addHandler(console)
    log.setLevel(logging.DEBUG)
    log.propagate = False


@contextmanager
def as_command() -> Iterator[None]:
    """Show the package's messages, and turn an expected failure into one line and an exit code."""
    show_messages()
    # On Windows, a redirected stream has a legacy encoding that lacks most characters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with explaining_shortage("Ask for fewer paths, steps or columns."):
            yield
    except TsganError as error:
        sys.exit(f"Error: {error}")
    except BrokenPipeError:  # the output was piped into a program that has exited, such as `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        sys.exit(
            f"Error: {error.strerror or error}{where}. Check the path and the free disk space."
        )
    except KeyboardInterrupt:
        sys.exit(_EXIT_INTERRUPTED)


def wants_help(arguments: Sequence[str]) -> bool:
    return "--help" in arguments or "-h" in arguments


def run_command(command: Callable[..., None], usage: str | None) -> None:
    """Call `command` with the process's `key=value` arguments, checked by its annotations."""
    if wants_help(sys.argv[1:]):
        print((usage or "").strip())
        return
    with as_command():
        command(**check_settings(command, parse_arguments(sys.argv[1:]), ""))


def parse_arguments(arguments: Sequence[str]) -> dict[str, Any]:
    """Parse ["paths=5", "data.timezone=UTC"] into {"paths": 5, "data": {"timezone": "UTC"}}."""
    settings: dict[str, Any] = {}
    for argument in arguments:
        key, equals, value = argument.lstrip("+").partition("=")
        if not equals or key.startswith("-"):
            raise TsganError(f"Arguments are written key=value; got {argument!r}. See --help.")
        group, dot, name = key.partition(".")
        if key in _PATH_KEYS + _TEXT_KEYS:
            quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            settings[key] = None if value == "null" else value[1:-1] if quoted else value
        elif dot:
            settings.setdefault(group, {})[name] = _parse_value(value)
        else:
            settings[key] = _parse_value(value)
    return settings


def _parse_value(text: str) -> Any:
    """Parse `text` as YAML, or return it as it is if that fails."""
    from omegaconf import OmegaConf  # a command that is given only paths does not need it

    try:
        parsed = OmegaConf.to_container(OmegaConf.from_dotlist([f"value={text}"]))
    except Exception:  # YAML's and OmegaConf's errors share no base class
        return text
    assert isinstance(parsed, dict)
    return parsed["value"]
