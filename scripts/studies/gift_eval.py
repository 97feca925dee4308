"""Six tasks of GIFT-Eval (Aksu et al. 2024) at the defaults, beside published figures.

Each fit runs in a process of its own, on one thread, so that its time and memory are its own:

    python scripts/studies/gift_eval.py FOLDER TASK MODEL SEED
"""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

LEVELS = np.arange(1, 10) / 10
PATHS = 400
ASKED = ("total", "peak", "spread")  # of each path
PUBLISHED = {
    "auto_arima": "AutoARIMA",
    "deepar": "DeepAR",
    "PatchTST": "PatchTST",
    "tft": "TFT",
    "TiRex": "TiRex, pre-trained",
    "chronos-2": "Chronos-2, pre-trained",
}
Scores = dict[str, Any]


@dataclass(frozen=True)
class Task:
    name: str
    table: pd.DataFrame
    horizon: int
    windows: int
    season: int
    published: dict[str, dict[str, float]]

    @property
    def origins(self) -> range:
        return range(len(self.table) - self.windows * self.horizon, len(self.table), self.horizon)


def read_task(folder: Path, name: str) -> Task:
    spec = json.loads((folder / "tasks.json").read_text(encoding="utf-8"))[name]
    table = pd.read_csv(folder / spec["file"], index_col=0, parse_dates=True)
    sizes = (spec[key] for key in ("horizon", "windows", "season", "published"))
    return Task(name.partition("/")[0], table, *sizes)


def score(task: Task, quantiles_at: Callable[[int], np.ndarray]) -> Scores:
    """`quantiles_at(origin)` is [level, step, series]."""
    pinball, size, scaled, held = 0.0, 0.0, [], []
    levels = LEVELS[:, None, None]
    for origin in task.origins:
        truth = task.table.iloc[origin : origin + task.horizon].to_numpy()
        misses = truth - quantiles_at(origin)
        pinball += 2 * np.nansum(np.maximum(levels * misses, (levels - 1) * misses)) / len(LEVELS)
        size += np.nansum(np.abs(truth))
        scale = task.table.iloc[:origin].diff(task.season).abs().mean().to_numpy()
        scaled.append(np.abs(misses[len(LEVELS) // 2]) / np.where(scale > 0, scale, np.nan))
        held.append(((misses[0] >= 0) & (misses[-1] <= 0))[~np.isnan(truth)])
    return {
        "wql": pinball / size,
        "mase": float(np.nanmean(scaled)),
        "coverage_80": float(np.concatenate(held).mean()),
    }


def seasonal_naive(task: Task, origin: int) -> np.ndarray:
    season = task.table.iloc[:origin].ffill().to_numpy()[-task.season :]
    return np.tile(season[np.arange(task.horizon) % task.season], (len(LEVELS), 1, 1))


def fit_and_score(task: Task, model: str, seed: int) -> tuple[Any, Scores]:
    """The fitted model, and its scores and cost. `model` may go on with keys, after spaces."""
    import tsgan_lab
    from tsgan_lab.evaluation.outcome import Outcome
    from tsgan_lab.inference.questions import QUESTIONS
    from tsgan_lab.running.stopwatch import Stopwatch

    fit, clock, started = tsgan_lab.fit, Stopwatch(), time.process_time()
    name, *keys = model.split()
    fitted = fit(task.table.iloc[: task.origins[0]], name, task.horizon, seed, keys)
    cost = {"fit_s": time.process_time() - started, "memory_gb": clock.readings()["peak_memory_gb"]}

    answers = []  # [question, path and then the truth, series]

    def quantiles_at(origin: int) -> np.ndarray:
        paths = fitted.forecast(task.table.iloc[:origin], paths=PATHS, seed=seed).samples
        both = np.concatenate([paths, [task.table.iloc[origin : origin + task.horizon]]])
        answers.append([QUESTIONS[name](both) for name in ASKED])
        return np.quantile(paths, LEVELS, axis=0)

    scores = score(task, quantiles_at) | cost | {"cpu_s": time.process_time() - started}
    for name, table in zip(ASKED, np.concatenate(answers, axis=2), strict=True):
        outcome = Outcome(table[:-1], table[-1])
        if outcome.observed.any():  # a window with a gap has no answer
            crps, held = outcome.crps[outcome.observed], outcome.covered(0.8)[outcome.observed]
            scores[name] = {"crps": crps.mean(), "coverage_80": held.mean()}
    return fitted, scores


def run_ours(folder: Path, name: str, model: str, seed: int, script: str = __file__) -> Scores:
    command = [sys.executable, script, folder, name, model, str(seed)]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=one_thread).splitlines()[-1])


def write(lab: Any) -> str:
    from lab import table

    folder = lab.data_dir / "gift_eval"
    rows: dict[str, dict[str, Scores]] = {}
    naive, costs = {}, []
    for name in json.loads((folder / "tasks.json").read_text(encoding="utf-8")):
        task = read_task(folder, name)
        naive[task.name] = task.published["seasonal_naive"]
        ours = score(task, partial(seasonal_naive, task))["mase"]
        if abs(ours / naive[task.name]["mase"] - 1) > 0.01:
            sys.exit(
                f"Seasonal naive has a MASE of {ours:.4f} on {name}, unlike the published one."
            )

        def measure(label: str, work: Callable[[], Scores], task: Task = task) -> Scores:
            return lab.measure(f"{task.name}_{label}", work)

        own = measure("pathgan_0", partial(run_ours, folder, name, "pathgan", 0))
        costs.append(own)
        results = {
            "**`pathgan`**": own,
            "`pathgan_chronos`": measure(
                "blend", partial(run_ours, folder, name, "pathgan_chronos", 0)
            ),
            "`linear`": measure("linear", partial(run_ours, folder, name, "linear", 0)),
            **{f"*{label}*": task.published[key] for key, label in PUBLISHED.items()},
        }
        for label, scores in results.items():
            rows.setdefault(label, {})[task.name] = scores

    def relative(key: str) -> str:
        lines = []
        for label, by_task in rows.items():
            ratios = {name: scores[key] / naive[name][key] for name, scores in by_task.items()}
            ratios["Geometric mean"] = statistics.geometric_mean(ratios.values())
            lines.append({"": label} | {name: f"{ratio:.3f}" for name, ratio in ratios.items()})
        return table(lines)

    def plain(label: str, key: str, digits: int, title: str) -> dict[str, str]:
        return {"": title} | {name: f"{s[key]:.{digits}f}" for name, s in rows[label].items()}

    first, *others = list(rows)[:3]
    facts = [
        plain(label, "coverage_80", 2, f"The 80 % band holds: {label}")
        for label in [first, *others]
    ]
    facts.append(plain(first, "fit_s", 0, "Seconds to fit `pathgan`"))
    slowest, largest = (max(run[key] for run in costs) for key in ("fit_s", "memory_gb"))
    return f"""
Weighted quantile loss (WQL) over seasonal naive's. Lower is better; *italics* are published figures.

{relative("wql")}

The median's MASE over seasonal naive's:

{relative("mase")}

{table(facts)}

The slowest fit took {slowest:.0f} s of one thread, and the largest {largest:.1f} GB.
"""


if __name__ == "__main__":
    where, which, kind, number = sys.argv[1:]
    print(json.dumps(fit_and_score(read_task(Path(where), which), kind, int(number))[1]))
