"""24 real series from many fields at the defaults: forecasts beside Chronos-2's, and long runs.

Each fit runs in a process of its own, as in gift_eval.py:

    python scripts/studies/wild.py FOLDER TASK MODEL SEED
"""

import json
import statistics
import sys
from functools import partial
from pathlib import Path
from typing import Any

if __name__ == "__main__":  # so that `studies` can be imported
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from lab import Lab, table
from studies.gift_eval import Scores, Task, fit_and_score, read_task, run_ours

from tsgan_lab.errors import TsganError
from tsgan_lab.inference.blow_up import BLOWN_UP, SUSPECT, overshoot

MODELS = ("pathgan", "linear")
HORIZONS, PATHS = 100, 10  # of the simulation
LEAST_COVERAGE = 0.65  # an 80 % band that holds less has failed


def stray(task: Task, model: Any, seed: int) -> float:
    """How far a simulation leaves the training rows' range, in multiples of that range."""
    try:
        paths = model.simulate(HORIZONS * task.horizon, PATHS, seed).samples
    except TsganError as error:
        if "blew up" not in str(error):
            raise
        return BLOWN_UP
    return float(overshoot(paths, task.table.iloc[: task.origins[0]].to_numpy(float)).max())


def summary(runs: dict[str, Scores]) -> dict[str, object]:
    worst = max(runs, key=lambda name: runs[name]["ratio"])
    ratios, coverages = ([run[key] for run in runs.values()] for key in ("ratio", "coverage_80"))
    strays = [name for name, run in runs.items() if run["stray"] > SUSPECT]
    return {
        "WQL over Chronos-2's": f"{statistics.geometric_mean(ratios):.3f}",
        "Worst task": f"{runs[worst]['ratio']:.2f} ({worst})",
        "The 80 % band holds": f"{statistics.mean(coverages):.2f}",
        f"Tasks under {LEAST_COVERAGE}": sum(each < LEAST_COVERAGE for each in coverages),
        "Seconds to fit all": f"{sum(run['fit_s'] for run in runs.values()):.0f}",
        f"Stray over {SUSPECT:.0f} ranges": ", ".join(strays) or "none",
    }


def write(lab: Lab) -> str:
    folder = lab.data_dir / "wild"
    tasks = json.loads((folder / "tasks.json").read_text(encoding="utf-8"))
    runs: dict[str, dict[str, Scores]] = {model: {} for model in MODELS}
    for name, spec in tasks.items():
        for model in MODELS:
            run = lab.measure(
                f"{name}_{model}", partial(run_ours, folder, name, model, 0, __file__)
            )
            runs[model][name] = run | {"ratio": run["wql"] / spec["published"]["chronos-2"]["wql"]}

    def both(name: str, key: str, digits: int = 2) -> str:
        return " / ".join(f"{runs[model][name][key]:.{digits}f}" for model in MODELS)

    by_task = [
        {
            "Task": name,
            "WQL over Chronos-2's": both(name, "ratio"),
            "The 80 % band holds": both(name, "coverage_80"),
            "Seconds to fit": both(name, "fit_s", 1),
            "Strays": both(name, "stray", 1),
        }
        for name in tasks
    ]
    return f"""
{table([{"Model": f"`{model}`"} | summary(runs[model]) for model in MODELS])}

The WQL is a geometric mean, and seconds are processor time without imports. Task by task, as
`pathgan` / `linear`:

{table(by_task)}
"""


if __name__ == "__main__":
    where, which, kind, number = sys.argv[1:]
    task = read_task(Path(where), which)
    fitted, scores = fit_and_score(task, kind, int(number))
    print(json.dumps(scores | {"stray": stray(task, fitted, int(number))}))
