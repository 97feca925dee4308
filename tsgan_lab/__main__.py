"""Learn a time series' distribution with GANs. Usage: tsgan COMMAND [key=value ...]

  train      Train a model, backtest it beside the baselines, and write a report
  forecast   Draw paths that continue a history
  impute     Fill the gaps of a table
  simulate   Draw synthetic series
  evaluate   Backtest a saved model, on its own data or on other data
  compare    Rank finished runs

`tsgan COMMAND --help` lists a command's arguments. Each is also `python -m tsgan_lab.COMMAND`.
"""

import runpy
import sys

from tsgan_lab import __version__
from tsgan_lab.errors import choices

COMMANDS = ("train", "forecast", "impute", "simulate", "evaluate", "compare")


def main() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("-h", "--help"):
        print(__doc__.strip())
    elif name == "--version":
        print(f"tsgan_lab {__version__}")
    elif name in COMMANDS:
        sys.argv[1:] = arguments
        runpy.run_module(f"tsgan_lab.{name}", run_name="__main__")
    else:
        sys.exit(f"Error: there is no command {name!r}. {choices(name, COMMANDS)}")


if __name__ == "__main__":
    main()
