"""24 real series from many fields at the defaults: forecasts beside Chronos-2's, and long runs.

Each fit runs in a process of its own, as in gift_eval.py:

    python scripts/studies/wild.py FOLDER TASK MODEL SEED
"""

import json
import statistics
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

if __name__ == "__main__":  # so that `studies` can be imported
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from lab import Lab, table
from studies.gift_eval import ASKED, LEVELS, Scores, Task, fit_and_score, read_task, run_ours

from tsgan_lab.errors import TsganError
from tsgan_lab.inference.blow_up import BLOWN_UP, overshoot

MODELS = ("pathgan_chronos", "chronos", "pathgan", "linear")
NO_CRITIC = "pathgan loss=crps"
SIMULATED = ("pathgan", "linear")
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
    return {
        "WQL over Chronos-2's": f"{statistics.geometric_mean(ratios):.3f}",
        "Worst task": f"{runs[worst]['ratio']:.2f} ({worst})",
        "The 80 % band holds": f"{statistics.mean(coverages):.2f}",
        f"Tasks under {LEAST_COVERAGE}": sum(each < LEAST_COVERAGE for each in coverages),
    }


def whole_paths(runs: dict[str, Scores], reference: dict[str, Scores]) -> dict[str, str]:
    """For each question: the CRPS over the reference's, and the share that the 80 % band holds."""
    row = {}
    for question in ASKED:
        tasks = [name for name in runs if question in runs[name]]
        ratios = (
            runs[name][question]["crps"] / reference[name][question]["crps"] for name in tasks
        )
        held = statistics.mean(runs[name][question]["coverage_80"] for name in tasks)
        row[question.capitalize()] = f"{statistics.geometric_mean(ratios):.3f}, {held:.0%}"
    return row


def time_chronos_itself(folder: Path, names: list[str]) -> Scores:
    """Its own pipeline on the same windows, with its weights loaded."""
    import torch
    from chronos import Chronos2Pipeline

    torch.set_num_threads(1)
    pipeline, started = Chronos2Pipeline.from_pretrained("amazon/chronos-2"), time.process_time()
    for task in (read_task(folder, name) for name in names):
        histories = [
            task.table.iloc[:origin].to_numpy("float32")[-2048:].T.copy() for origin in task.origins
        ]
        pipeline.predict_quantiles(histories, task.horizon, list(LEVELS))
    return {"cpu_s": time.process_time() - started}


def measure(task: Task, model: str, seed: int) -> Scores:
    fitted, scores = fit_and_score(task, model, seed)
    return scores | ({"stray": stray(task, fitted, seed)} if model in SIMULATED else {})


def write(lab: Lab) -> str:
    folder = lab.data_dir / "wild"
    tasks = json.loads((folder / "tasks.json").read_text(encoding="utf-8"))
    runs: dict[str, dict[str, Scores]] = {model: {} for model in (*MODELS, NO_CRITIC)}
    for name, spec in tasks.items():
        for model in runs:
            run = lab.measure(
                f"{name}_{model}", partial(run_ours, folder, name, model, 0, __file__)
            )
            runs[model][name] = run | {"ratio": run["wql"] / spec["published"]["chronos-2"]["wql"]}
    itself = lab.measure("chronos_itself", partial(time_chronos_itself, folder, list(tasks)))[
        "cpu_s"
    ]
    ours = sum(run["cpu_s"] for run in runs["chronos"].values())
    fits = [sum(run["fit_s"] for run in runs[model].values()) for model in SIMULATED]
    by_task = [
        {"Task": name}
        | {f"`{m}`": "{ratio:.2f}, {coverage_80:.0%}".format(**runs[m][name]) for m in MODELS}
        | {"Strays": " / ".join(f"{runs[model][name]['stray']:.1f}" for model in SIMULATED)}
        for name in tasks
    ]
    return f"""
{table([{"Model": f"`{model}`"} | summary(runs[model]) for model in MODELS])}

The WQL is a geometric mean, and seconds are processor time without imports. To fit and forecast all, `chronos`
takes {ours:.0f} s, where Chronos-2's own pipeline takes {itself:.0f} s for the quantiles alone. To fit all takes
`pathgan` {fits[0]:.0f} s, and `linear` {fits[1]:.0f} s.

Questions about whole paths: their CRPS over that of PathGAN without its critic, and what the 80 % band holds.

{table([{"Model": f"`{model}`"} | whole_paths(runs[model], runs[NO_CRITIC]) for model in runs])}

Task by task: the WQL over Chronos-2's, what the 80 % band holds, and the strays of `pathgan` / `linear`.

{table(by_task)}
"""


if __name__ == "__main__":
    where, which, kind, number = sys.argv[1:]
    print(json.dumps(measure(read_task(Path(where), which), kind, int(number))))
