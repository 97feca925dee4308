"""What the studies share: runs that are skipped once done, Markdown tables, and figures."""

import io
import json
import os
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs" / "results"
SEEDS = (0, 1, 2)
_BLOWN_UP = 1e9
_FIGURE_DPI = 100
_FIGURE_COLOURS = 128  # a palette makes the file about a third of its size in full colour
Metrics = dict[str, Any]


class LimitReached(Exception):
    """As many new jobs have run as were asked for."""


@dataclass
class Lab:
    folder: Path  # of one study
    jobs_left: float

    @property
    def data_dir(self) -> Path:
        if "TSGAN_DATA_DIR" not in os.environ:
            sys.exit("This study reads real files: set TSGAN_DATA_DIR (see docs/results.md).")
        return Path(os.environ["TSGAN_DATA_DIR"])

    def of(self, study: str) -> "Lab":
        """Another study's lab, for a section that reads its runs."""
        return Lab(self.folder.parent / study, self.jobs_left)

    def train(self, name: str, *overrides: str) -> Metrics:
        """The metrics.json of the run in `folder / name`, trained or resumed if need be."""
        run = self.folder / name
        if not (run / "metrics.json").is_file():
            self._start(f"{name}: train {shlex.join(overrides)}")
            started = (run / ".hydra").is_dir()
            arguments = [f"resume={run}"] if started else [*overrides, f"hydra.run.dir={run}"]
            subprocess.run([sys.executable, "-m", "tsgan_lab.train", *arguments], check=True)
        return json.loads((run / "metrics.json").read_text(encoding="utf-8"))

    def seeds(self, name: str, *overrides: str, seeds: Sequence[int] = SEEDS) -> list[Metrics]:
        return [self.train(f"{name}_{seed}", *overrides, f"seed={seed}") for seed in seeds]

    def measure(self, name: str, benchmark: Callable[[], Metrics]) -> Metrics:
        """The result of `benchmark`, kept in `folder / name.json`."""
        path = self.folder / f"{name}.json"
        if not path.is_file():
            self._start(name)
            self.folder.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(benchmark(), indent=1), encoding="utf-8")
        return json.loads(path.read_text(encoding="utf-8"))

    def figure(self, name: str, figure: Figure, alt_text: str) -> str:
        """Write docs/results/figures/`name`.png, and return the Markdown that shows it."""
        drawn = io.BytesIO()
        figure.savefig(drawn, format="png", dpi=_FIGURE_DPI, bbox_inches="tight", facecolor="white")
        image = Image.open(drawn).convert("RGB")
        path = PAGES / "figures" / f"{name}.png"
        path.parent.mkdir(exist_ok=True)
        image.quantize(_FIGURE_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
        return f"![{alt_text}](figures/{path.name})"

    def _start(self, job: str) -> None:
        if self.jobs_left <= 0:
            raise LimitReached(job)
        self.jobs_left -= 1
        print(f"== {job}", flush=True)


def only_sections(*sections: str) -> tuple[str, str]:
    """Overrides for a report with just these sections, each `name={settings}`."""
    listed = ",".join(section.replace("=", ":", 1) for section in sections)
    return "~report.sections", f"+report.sections={{{listed}}}"


def pick(metrics: Metrics, path: str) -> Any:
    """`pick(run, "test.forgan.one_step.crps")`."""
    value: Any = metrics
    for key in path.split("."):
        value = value[key]
    return value


def mean_sd(runs: Iterable[Metrics], path: str, digits: int = 3) -> str:
    """The mean ± sd over runs, with `digits` decimals."""
    values = [pick(run, path) for run in runs]
    if None in values or max(map(abs, values)) > _BLOWN_UP:
        return "blew up"
    mean = f"{statistics.mean(values):.{digits}f}"
    return f"{mean} ± {statistics.stdev(values):.{digits}f}" if len(values) > 1 else mean


def claim(text: str, paper: str, ours: str, holds: Iterable[bool]) -> dict[str, str]:
    """A row of a table of claims. `holds` says, for each run, whether the claim is true of it."""
    cases = list(holds)
    verdict = "reproduced" if all(cases) else "in part" if any(cases) else "not"
    count = f" ({sum(cases)} of {len(cases)})" if verdict == "in part" else ""
    return {"Claim": text, "The paper": paper, "Ours": ours, "Verdict": f"*{verdict}*{count}"}


def cost(runs: Sequence[Metrics]) -> str:
    """The dearest run's processor time and memory, from start to report."""
    seconds, memory = (max(run["timings"][k] for run in runs) for k in ("cpu_s", "peak_memory_gb"))
    return f"{seconds:.0f} s, {memory:.1f} GB"


def seconds_of(work: Callable[[], object], repeats: int = 3) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def table(rows: Sequence[Mapping[str, object]]) -> str:
    head = list(dict.fromkeys(key for row in rows for key in row))
    lines = [head, ["---"] * len(head), *([row.get(key, "") for key in head] for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
