"""Rank runs and sweeps in one table: on validation CRPS, with the test and the baselines beside it.

  python -m tsgan_lab.compare outputs
  python -m tsgan_lab.compare SWEEP RUN output=table.html
  python -m tsgan_lab.compare SWEEP metrics=[timings.cpu_s]

FOLDER…  runs, sweeps, or folders that hold them at any depth
output   a .csv, .parquet or .html file; or a folder for both CSV and HTML (under outputs/)
metrics  further columns: paths into each run's metrics.json
"""

import sys
from collections.abc import Sequence
from pathlib import Path

from tsgan_lab.commands import as_command, parse_arguments, wants_help
from tsgan_lab.errors import TsganError
from tsgan_lab.registry import check_settings

_ENDINGS = (".html", ".csv", ".gz", ".parquet", ".pq")


def compare(
    folders: Sequence[str], output: Path | None = None, metrics: list[str] | str | None = None
) -> None:
    """Carry out the command. The module's docstring explains the arguments."""
    if not folders:
        raise TsganError("Name the runs or sweeps to compare: python -m tsgan_lab.compare outputs")
    output = output and output.expanduser()
    if output and output.suffix.lower() not in ("", *_ENDINGS) and not output.is_dir():
        raise TsganError(f"Cannot write {output}: end it with .csv, .parquet or .html.")
    from tsgan_lab.running.scoring.comparing import compare_folders

    extras = metrics.split(",") if isinstance(metrics, str) else metrics or []
    compare_folders([Path(folder).expanduser() for folder in folders], extras, output)


def main() -> None:
    arguments = sys.argv[1:]
    if wants_help(arguments):
        print(__doc__.strip())
        return
    with as_command():
        # A folder's name may hold `=` too.
        folders = [a for a in arguments if Path(a).is_dir() or not ("=" in a or a.startswith("-"))]
        settings = parse_arguments([a for a in arguments if a not in folders])
        compare(folders, **check_settings(compare, settings, "", given=1))


if __name__ == "__main__":
    main()
