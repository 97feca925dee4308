"""Rerun the studies, and write the pages of docs/results/ from the runs' own files.

    python scripts/results.py                  every study
    python scripts/results.py forgan smard     only these

Finished jobs, kept under outputs/results/, are skipped: delete one to run it again.
A study is a module of scripts/studies/ whose `write(lab)` returns its section of a page.
"""

import argparse
import math
import re
from importlib import import_module
from pathlib import Path

from filelock import FileLock
from lab import Lab, LimitReached

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs" / "results"
RESULTS = ROOT / "outputs" / "results"


def pages_by_study() -> dict[str, Path]:
    return {
        study: page
        for page in sorted(PAGES.glob("*.md"))
        for study in re.findall(r"<!-- (\w+) -->", page.read_text(encoding="utf-8"))
    }


def replace_section(page: Path, study: str, text: str) -> None:
    start, end = f"<!-- {study} -->", f"<!-- /{study} -->"
    RESULTS.mkdir(parents=True, exist_ok=True)
    with FileLock(RESULTS / ".page.lock"):
        old = page.read_text(encoding="utf-8")
        before, after = old[: old.index(start)], old[old.index(end) :]
        page.write_text(f"{before}{start}\n{text.strip()}\n{after}", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--jobs", type=int, default=math.inf, help="new jobs per study, at most")
    arguments = parser.parse_args()
    pages = pages_by_study()
    if unknown := set(arguments.studies) - set(pages):
        parser.error(f"no page has {', '.join(unknown)}. Choose from: {', '.join(pages)}")
    for study in arguments.studies or pages:
        try:
            text = import_module(f"studies.{study}").write(Lab(RESULTS / study, arguments.jobs))
        except LimitReached as job:
            print(f"{study} is not finished. Next: {job}")
        else:
            replace_section(pages[study], study, text)
            print(f"{study} is finished.")


if __name__ == "__main__":
    main()
