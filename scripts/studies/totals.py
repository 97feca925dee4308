"""The sum over many series, beside a forecast of that sum alone."""

from functools import partial

import numpy as np
import pandas as pd
from lab import Lab, Metrics, table

import tsgan_lab
from tsgan_lab.evaluation.outcome import Outcome

MODELS, PATHS = ("pathgan", "linear"), 1000
COLLECTION = "data.collection=true"
ATTRIBUTES = ("data.id_column=[Region,Purpose]", "data.attributes=[State,Purpose,Region]")


def scored(paths: np.ndarray, truth: np.ndarray) -> Metrics:
    """Of paths [path, step, column], against the truth [step, column]."""
    outcome = Outcome(paths[:, None], truth[None])
    return {
        "crps": float(outcome.crps.mean()),
        "coverage_90": float(outcome.covered(0.9).mean()),
        "bias": float(paths.mean() / truth.mean() - 1),
    }


def last_window(
    history: pd.DataFrame, total: pd.Series, horizon: int, model: str, *keys: str
) -> Metrics:
    """`total` runs one horizon past `history`."""
    summed = tsgan_lab.fit(history, model, horizon, 0, keys).forecast(paths=PATHS).sum()
    alone = tsgan_lab.fit(total.iloc[:-horizon], model, horizon, 0).forecast(paths=PATHS)
    truth = total.to_numpy()[-horizon:, None]
    return {"summed": scored(summed.samples, truth), "alone": scored(alone.samples, truth)}


def write(lab: Lab) -> str:
    tourism = pd.read_csv(lab.data_dir / "scenarios" / "australian_tourism.csv.gz")
    tourism["Quarter"] = pd.PeriodIndex(tourism.Quarter.str.replace(" ", ""), freq="Q").start_time
    trips = tourism.groupby("Quarter").Trips.sum()
    earlier = tourism[tourism.Quarter < trips.index[-8]]
    hospital = pd.read_csv(
        lab.data_dir / "gift_eval" / "hospital.csv.gz", index_col=0, parse_dates=True
    )
    patients = hospital.iloc[:-12], hospital.sum(axis=1), 12
    tasks = {
        "Tourism, a collection": ((earlier, trips, 8), (COLLECTION, *ATTRIBUTES)),
        "Hospital, a collection": (patients, (COLLECTION,)),
        "Hospital, one table": (patients, ()),
    }
    rows = []
    for number, (label, (data, keys)) in enumerate(tasks.items()):
        for model in MODELS:
            run = lab.measure(f"{number}_{model}", partial(last_window, *data, model, *keys))
            summed, alone = run["summed"], run["alone"]
            rows.append(
                {
                    "Data": label,
                    "Model": f"`{model}`",
                    "The 90 % band holds": f"{summed['coverage_90']:.2f} ({alone['coverage_90']:.2f})",
                    "Bias": f"{summed['bias']:+.1%} ({alone['bias']:+.1%})",
                    "CRPS over that of the total alone": f"{summed['crps'] / alone['crps']:.2f}",
                }
            )
    return table(rows)
