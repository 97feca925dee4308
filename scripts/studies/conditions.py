"""The one-step models on a price effect and a weekday effect, and MTGAN with the calendar."""

import statistics
from functools import partial

import numpy as np
import pandas as pd
import scoringrules
from lab import SEEDS, Lab, Metrics, mean_sd, table
from scipy.signal import lfilter
from studies.mtgan import FILES, real_file
from trials import ALONE

import tsgan_lab

MODELS = ("forgan", "crgan", "mtgan", "linear")
TRAINING_DAYS, TEST_DAYS, HORIZON = 1095, 364, 14
WEEKDAY_EFFECT = np.array([-4, -3, 0, 2, 9, 16, -20])
PRICE_EFFECT, PERSISTENCE, NOISE = -12, 0.5, 3


def write(lab: Lab) -> str:
    rows = []
    for model in MODELS:
        runs = [lab.measure(f"{model}_{seed}", partial(score, model, seed)) for seed in SEEDS]
        rows.append(
            {
                "`model=`": f"`{model}`",
                "CRPS over the true process's": mean_sd(runs, "ratio", 2),
                "Worst seed": f"{max(run['ratio'] for run in runs):.2f}",
                "90 % coverage": f"{statistics.mean(run['coverage'] for run in runs):.2f}",
            }
        )
    return f"""
{table(rows)}

`mtgan` with its conditions, on the files and origins of [its own study](mtgan.md):

{table([_mtgan_row(lab, name) for name in FILES])}
"""


def _mtgan_row(lab: Lab, name: str) -> dict[str, str]:
    runs = lab.seeds(f"{name}_mtgan", "model=mtgan", *real_file(lab, name), *ALONE)
    return {
        "Data": name,
        "Standardised CRPS": mean_sd(runs, "test.mtgan.horizon.crps_standardised"),
        "90 % coverage": mean_sd(runs, "test.mtgan.horizon.coverage_90", 2),
    }


def score(model: str, seed: int) -> Metrics:
    rng, days = np.random.default_rng(100 + seed), TRAINING_DAYS + TEST_DAYS
    index = pd.date_range("2019-01-01", periods=days)
    price = 5 + lfilter([0.6], [1, -0.8], rng.normal(size=days))
    noise = lfilter([NOISE], [1, -PERSISTENCE], rng.normal(size=days))
    known = 300 + WEEKDAY_EFFECT[index.day_of_week] + PRICE_EFFECT * price
    frame = pd.DataFrame({"sales": known + noise, "price": price}, index)
    fitted = tsgan_lab.fit(
        frame[:TRAINING_DAYS], model, HORIZON, seed, ["data.known_covariates=[price]"]
    )
    decay = PERSISTENCE ** np.arange(HORIZON + 1)
    true_sd = NOISE * np.sqrt(np.cumsum(decay[:-1] ** 2))
    ours, true, covered = [], [], []
    for origin in range(TRAINING_DAYS, days - HORIZON, 5):
        ahead = slice(origin, origin + HORIZON)
        forecast = fitted.forecast(frame[:origin], paths=200, covariates=frame[["price"]])
        paths, real = forecast.samples[..., 0], frame["sales"].to_numpy()[ahead]
        true_mean = np.asarray(known[ahead]) + decay[1:] * noise[origin - 1]
        ours.append(scoringrules.crps_ensemble(real, paths.T, estimator="fair"))
        true.append(scoringrules.crps_normal(real, true_mean, true_sd))
        low, high = np.quantile(paths, [0.05, 0.95], axis=0)
        covered.append((low <= real) & (real <= high))
    return {"ratio": float(np.mean(ours) / np.mean(true)), "coverage": float(np.mean(covered))}
