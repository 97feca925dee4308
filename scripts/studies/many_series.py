"""What a fit and a forecast cost as simulated series multiply, and what the first command costs.

python scripts/studies/many_series.py SERIES true|false
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

DAYS, HORIZON = 730, 28


def measure(count: int, collection: str) -> dict[str, float]:
    import tsgan_lab
    from tsgan_lab.running.stopwatch import Stopwatch

    rng, days = np.random.default_rng(0), pd.date_range("2022-01-03", periods=DAYS + HORIZON)
    week = 1 + 0.3 * rng.random(count) * np.sin(np.arange(len(days))[:, None] * 2 * np.pi / 7)
    drift = np.exp(rng.normal(0, 0.01, (len(days), count)).cumsum(0))
    table = pd.DataFrame(
        rng.poisson(rng.lognormal(1.5, 1.2, count) * week * drift), days, dtype=float
    )
    del week, drift
    history, truth = table.iloc[:DAYS].add_prefix("item "), table.to_numpy()[DAYS:]
    fit, clock, started = tsgan_lab.fit, Stopwatch(), time.process_time()
    model = fit(history, horizon=HORIZON, overrides=[f"data.collection={collection}"])
    samples = model.forecast().samples
    cost = {
        "seconds": time.process_time() - started,
        "memory_gb": clock.readings()["peak_memory_gb"],
    }
    last_week = np.tile(history.to_numpy()[-7:], (HORIZON // 7, 1))
    return cost | {
        "error": abs(np.median(samples, 0) - truth).mean() / abs(last_week - truth).mean()
    }


def apart(count: int, collection: str) -> dict[str, float]:
    command, one_thread = (
        [sys.executable, __file__, str(count), collection],
        {"OMP_NUM_THREADS": "1"},
    )
    return json.loads(subprocess.check_output(command, env=os.environ | one_thread))


def first_command() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "tsgan_lab.train"], cwd=folder, check=True)
        return {"seconds": time.perf_counter() - started}


def write(lab: Any) -> str:
    from lab import table

    rows = []
    for count, collection in ((1000, "true"), (10_000, "true"), (10_000, "false")):
        cost = lab.measure(f"{count}_{collection}", partial(apart, count, collection))
        rows.append(
            {
                "Series": f"{count:,}",
                "`data.collection`": collection,
                "Fit and forecast": f"{cost['seconds']:.0f} s",
                "Peak memory": f"{cost['memory_gb']:.1f} GB",
                "MAE over seasonal naive's": f"{cost['error']:.2f}",
            }
        )
    return f"""
Simulated daily sales of {DAYS} days, {HORIZON} days ahead with 100 paths, on one thread; one run each.

{table(rows)}

`python -m tsgan_lab.train`, the README's first command, takes {lab.measure("first", first_command)["seconds"]:.0f} s once installed.
"""


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), sys.argv[2])))
