"""Find the runs under some folders, and write their comparison."""

import os
import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd

from tsgan_lab.data.overwriting import refuse_overwriting
from tsgan_lab.data.writing import write_table
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.ranking import Run, contests
from tsgan_lab.report import ranking_table
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.page import write_page
from tsgan_lab.running import folders
from tsgan_lab.running.config import flatten
from tsgan_lab.running.job import INCIDENTAL, among
from tsgan_lab.running.sweeps.jobs import read_notes

# Runs that differ only in these are the same entry. The data's fingerprint stands for its path.
_IGNORED_KEYS = (
    *INCIDENTAL,
    "seed",
    "baselines",
    "baseline_configs",
    "report",
    "data.path",
    "trainer.log_every",
)
_OF_PANELS = ("checks.members.tree_score.synthetic", "checks.privacy.nearer_train")
_REQUIRED_METRICS = ("run", "data", "test", "validation", "origins", "timings")


def compare_folders(roots: Sequence[Path], extras: Sequence[str], output: Path | None) -> None:
    runs, left_out = gather(roots)
    if output is not None:
        refuse_overwriting(_targets(output), [], (each for root in roots for each in _walk(root)))
    if not runs:
        listed = "".join(f"\n  {line}" for line in left_out)
        raise TsganError(f"There is no finished run in {', '.join(map(str, roots))}.{listed}")
    for path in extras:
        if all(ranking_table.lookup(run.metrics, path) is None for run in runs):
            raise TsganError(
                f"No run's metrics.json has a number at {path}. Write the keys with dots between "
                "them, as in timings.cpu_s."
            )
    if any("members" in run.metrics.get("checks", {}) for run in runs):  # they have no CRPS
        extras = list(dict.fromkeys([*_OF_PANELS, *extras]))
    tables, sections, groups = [], [], contests(runs)
    notes = []
    if len(groups) > 1:
        notes.append("The runs differ in their data or origins, so each kind is ranked apart.")
    for contest in groups:
        tables.append(ranking_table.numbers(contest, extras))
        title, conclusion = ranking_table.title(contest), ranking_table.conclusion(contest)
        shown = ranking_table.readable(tables[-1], extras, bool(contest.example["test"]))
        sections.append(Section(title, [conclusion, _with_no_break_spaces(shown)]))
        print(f"{title}\n\n{_as_text(shown)}\n\n{conclusion}\n")
    print(textwrap.fill(" ".join([*notes, ranking_table.LEGEND]), 100))
    if left_out:
        print("\nLeft out:", *left_out, sep="\n  ")
    sections.append(Section("Left out", list(left_out)))
    sections.append(Section("How to read it", [ranking_table.LEGEND]))
    print()
    for target in _targets(output):
        if target.suffix.lower() == ".html":
            subtitle = f"{len(runs)} finished runs in {', '.join(map(str, roots))}"
            write_page(target, "Comparison", subtitle, notes, sections)
        else:
            write_table(pd.concat(tables).astype({"rank": "Int64"}), target)
        print(f"Wrote {target}")


def gather(roots: Sequence[Path]) -> tuple[list[Run], list[str]]:
    """The finished runs, and a line for each that is left out."""
    runs, visited = [], set()
    left_out: dict[Path, str] = {}
    for folder in (folder for root in roots for folder in _walk(root)):
        if folder.resolve() in visited:
            continue
        visited.add(folder.resolve())
        if folders.holds_sweep(folder):
            failed = (note for note in read_notes(folder) if note.state == "failed")
            left_out |= {
                folder / note.name: f"({note.label}) failed: {note.cause}" for note in failed
            }
        elif _holds_results(folder):
            try:
                runs.append(_read(folder))
                left_out.pop(folder, None)
            except TsganError as error:
                left_out.setdefault(folder, str(error))
    return runs, [f"{folder} {why.removeprefix('() ')}" for folder, why in left_out.items()]


def _holds_results(folder: Path) -> bool:
    return folders.holds_run(folder) or (folder / "metrics.json").is_file()


def _walk(root: Path) -> Iterator[Path]:
    if not root.is_dir():
        raise TsganError(f"There is no folder {root}. Name folders of runs or sweeps.")
    for name, children, _ in os.walk(root):
        yield Path(name)
        children[:] = sorted(child for child in children if not child.startswith("."))


def _read(folder: Path) -> Run:
    metrics = folders.read_json(folder / "metrics.json")
    if (folder / "metrics.json").exists() and not set(_REQUIRED_METRICS) <= set(metrics or ()):
        raise TsganError("has a metrics.json that is damaged, or is another program's.")
    if metrics is not None and not folders.holds_run(folder):  # from `evaluate`, or a bare copy
        return Run(metrics, {"run": metrics["run"].get("evaluated", folder.name)})
    config = folders.stored_config(folder)
    if metrics is None or folders.finished_metrics(folder, config) is None:
        raise TsganError(f"has not finished. Continue with: {folders.resume_command(folder)}")
    settings = {
        key: value for key, value in flatten(config).items() if not among(key, _IGNORED_KEYS)
    }
    return Run(metrics, settings)


def _targets(output: Path | None) -> list[Path]:
    if output is None:
        stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
        output = folders.fresh_folder(Path("outputs") / f"{stamp}_comparison")
    if output.suffix and not output.is_dir():
        return [output]
    return [output / "comparison.csv", output / "comparison.html"]


def _with_no_break_spaces(table: pd.DataFrame) -> pd.DataFrame:
    """On a page, a line may break only between two settings, or before an interval."""
    spaces = {name: {r" (?!\[)": "\N{NO-BREAK SPACE}"} for name in table if name != "settings"}
    return table.replace(spaces, regex=True).rename(lambda name: name.replace(". ", ".\xa0", 1))


def _as_text(table: pd.DataFrame) -> str:
    lines = [["model", *table.columns], *([name, *cells] for name, *cells in table.itertuples())]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
