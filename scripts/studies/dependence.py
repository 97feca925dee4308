"""Whole paths of German prices, load, and wind and sun: the critic beside the Gaussian copula."""

import time
from functools import partial

import numpy as np
import pandas as pd
from lab import Lab, Metrics, table
from scipy.stats import spearmanr
from studies.prices import HOURS, TEST_DAYS, read_market

import tsgan_lab
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.inference.questions import QUESTIONS

MODELS = {
    "`pathgan`": ("pathgan",),
    "… without its critic, `loss=crps`": ("pathgan", "loss=crps"),
    "`linear`": ("linear",),
}
ASKED = {
    "spread": "Spread",
    "minimum": "Minimum",
    "peak": "Peak",
    "total": "Total",
    "steepest_ramp": "Steepest ramp",
}
PATHS, HISTORY_ROWS = 200, 3000


def backtest(market: pd.DataFrame, model: str, *keys: str) -> Metrics:
    origins, started = np.arange(len(market))[-TEST_DAYS * HOURS :: HOURS], time.process_time()
    fitted = tsgan_lab.fit(market.iloc[: origins[0]], model, HOURS, 0, keys)
    scores: Metrics = {"fit_s": time.process_time() - started}
    histories = (market.iloc[origin - HISTORY_ROWS : origin] for origin in origins)
    forecasts = (fitted.forecast(each, paths=PATHS, seed=day) for day, each in enumerate(histories))
    paths = np.stack([forecast.samples for forecast in forecasts], 1)
    truth, median = market.to_numpy()[origins[:, None] + np.arange(HOURS)], np.median(paths, 0)
    for name, errors in {"real": truth - median, "drawn": paths[:20] - median}.items():
        scores[name] = spearmanr(errors[..., 0].ravel(), errors[..., 2].ravel()).statistic
    for name in ASKED:
        outcome = Outcome(QUESTIONS[name](paths[..., :1]), QUESTIONS[name](truth[..., :1]))
        scores[name] = {"crps": outcome.crps.mean(), "coverage": outcome.covered(0.9).mean()}
    return scores


def write(lab: Lab) -> str:
    rows = []
    for label, model in MODELS.items():
        run = lab.measure("_".join(model), partial(backtest, read_market(lab), *model))
        row = {"Model": label, "Rank correlation (real)": f"{run['drawn']:.2f} ({run['real']:.2f})"}
        for name, title in ASKED.items():
            row[title] = f"{run[name]['crps']:.2f}, {run[name]['coverage']:.0%}"
        rows.append(row | {"Seconds to fit": f"{run['fit_s']:.0f}"})
    return table(rows)
