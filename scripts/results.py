"""Rerun the studies, and write the pages of docs/results/ from the runs' own files.

    python scripts/results.py                   every study
    python scripts/results.py forgan            every study on the page forgan.md
    python scripts/results.py smard gift_eval   only these studies

Finished jobs, kept under outputs/results/, are skipped: delete one to run it again.
A study is a module of scripts/studies/ whose `write(lab)` returns its section of a page.
"""

import argparse
import math
import re
from importlib import import_module
from pathlib import Path

from filelock import FileLock
from lab import PAGES, ROOT, Lab, LimitReached

RESULTS = ROOT / "outputs" / "results"


def pages_by_study() -> dict[str, Path]:
    return {
        study: page
        for page in sorted(PAGES.glob("*.md"))
        for study in re.findall(r"<!-- (\w+) -->", page.read_text(encoding="utf-8"))
    }


def studies_named(names: list[str], pages: dict[str, Path]) -> list[str]:
    """A page's name stands for all its studies, also where one of them has that name."""
    chosen = []
    for name in names:
        chosen += [study for study, page in pages.items() if page.stem == name] or [name]
    return list(dict.fromkeys(chosen))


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
    parser.add_argument("names", nargs="*", help="pages or studies")
    parser.add_argument("--jobs", type=int, default=math.inf, help="new jobs per study, at most")
    arguments = parser.parse_args()
    pages = pages_by_study()
    known = sorted({*pages, *(page.stem for page in pages.values())})
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"no page or study is {', '.join(unknown)}. Choose from: {', '.join(known)}")
    for study in studies_named(arguments.names, pages) or pages:
        try:
            text = import_module(f"studies.{study}").write(Lab(RESULTS / study, arguments.jobs))
        except LimitReached as job:
            print(f"{study} is not finished. Next: {job}")
        else:
            replace_section(pages[study], study, text)
            print(f"{study} is finished.")


if __name__ == "__main__":
    main()
