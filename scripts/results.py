"""Rerun the experiments and benchmarks, and write docs/results.md from the runs' own files.

    python scripts/results.py                  every study
    python scripts/results.py forgan pathgan   only these

Finished jobs, kept under outputs/results/, are skipped: delete one to run it again.
A study is a module of scripts/studies/ whose `write(lab)` returns its section of the page.
"""

import argparse
import math
import re
from importlib import import_module
from pathlib import Path

from filelock import FileLock
from lab import Lab, LimitReached

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "results.md"
RESULTS = ROOT / "outputs" / "results"


def replace_section(study: str, text: str) -> None:
    start, end = f"<!-- {study} -->", f"<!-- /{study} -->"
    RESULTS.mkdir(parents=True, exist_ok=True)
    with FileLock(RESULTS / ".page.lock"):
        page = PAGE.read_text(encoding="utf-8")
        if start not in page:
            page += f"\n{start}\n{end}\n"
        before, after = page[: page.index(start)], page[page.index(end) :]
        PAGE.write_text(f"{before}{start}\n{text.strip()}\n{after}", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--jobs", type=int, default=math.inf, help="new jobs per study, at most")
    arguments = parser.parse_args()
    on_page = re.findall(r"<!-- (\w+) -->", PAGE.read_text(encoding="utf-8"))
    for study in arguments.studies or on_page:
        try:
            text = import_module(f"studies.{study}").write(Lab(RESULTS / study, arguments.jobs))
        except LimitReached as job:
            print(f"{study} is not finished. Next: {job}")
        else:
            replace_section(study, text)
            print(f"{study} is finished.")


if __name__ == "__main__":
    main()
