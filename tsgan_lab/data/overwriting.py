"""Keep a command's outputs off the user's data."""

import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import yaml

from tsgan_lab.errors import TsganError

_TAKEN = "is already an input or an output here"


def refuse_overwriting(
    outputs: Iterable[Path], inputs: Iterable[str | None], runs: Iterable[Path]
) -> None:
    """Refuse an output that is another output, one of the `inputs`, or the data of any `runs`."""
    targets = [path.expanduser() for path in outputs]
    if len({path.resolve() for path in targets}) < len(targets):
        raise TsganError(f"{targets[-1]} {_TAKEN}. Choose another name.")
    existing = [path for path in targets if path.is_file()]
    if not existing:
        return
    sources = [(source, _TAKEN) for source in inputs if source]
    sources += [
        (source, f"is already an input: the data of {run}")
        for run in runs
        for source in _data_of(run)
    ]
    for source, reason in sources:
        # By identity, since links, and on some systems letter case, give a file many names.
        for file in filter(Path.is_file, _files_of(source)):
            for path in filter(file.samefile, existing):
                raise TsganError(f"{path} {reason}. Choose another name.")


def _data_of(run: Path) -> Iterator[str]:
    """Where a run, or the run around a model folder, read its data."""
    for folder in (run.expanduser(), run.expanduser().absolute().parent):
        with suppress(OSError, yaml.YAMLError, KeyError, TypeError):
            data = yaml.safe_load((folder / ".hydra" / "config.yaml").read_bytes())["data"]
            named = data["source"] and not data["simulated"]
            if source := data["path"] or (named and os.environ.get("TSGAN_DATA_DIR")):
                yield str(source)


def _files_of(source: str) -> Iterator[Path]:
    """What a source may stand for: itself, a glob's matches, and whatever lies within those."""
    path = Path(source).expanduser()
    for match in (path, *map(Path, glob.glob(str(path), recursive=True))):  # noqa: PTH207
        yield from match.rglob("*") if match.is_dir() else [match]
