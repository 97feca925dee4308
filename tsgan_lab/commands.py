"""What the commands share: `key=value` arguments, help, and errors without a traceback."""

import io
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from omegaconf import OmegaConf

from tsgan_lab.errors import TsganError
from tsgan_lab.registry import check_settings

# Values that stay as typed: a folder called 2024 or 1e3 is not a number.
_PATH_KEYS = ("run", "input", "synthetic", "covariates", "output", "quantiles_output", "plot")


def show_messages() -> None:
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
    for stream in (sys.stdout, sys.stderr):  # on Windows, a redirected one lacks most letters
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        yield
    except TsganError as error:
        sys.exit(f"Error: {error}")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        sys.exit(
            f"Error: {error.strerror or error}{where}. Check the path and the free disk space."
        )
    except MemoryError:
        sys.exit("Error: out of memory. Ask for fewer paths, steps or columns.")
    except KeyboardInterrupt:
        sys.exit(130)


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
    settings: dict[str, Any] = {}
    for argument in arguments:
        key, equals, value = argument.lstrip("+").partition("=")
        if not equals or key.startswith("-"):
            raise TsganError(f"Arguments are written key=value; got {argument!r}. See --help.")
        if key in _PATH_KEYS:
            quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            settings[key] = None if value == "null" else value[1:-1] if quoted else value
            continue
        try:
            parsed = OmegaConf.to_container(OmegaConf.from_dotlist([f"value={value}"]))
        except Exception:  # YAML's and OmegaConf's errors share no base
            parsed = {"value": value}
        assert isinstance(parsed, dict)
        group, dot, name = key.partition(".")
        if dot:
            settings.setdefault(group, {})[name] = parsed["value"]
        else:
            settings[key] = parsed["value"]
    return settings
