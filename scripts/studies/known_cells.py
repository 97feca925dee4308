"""German prices, load, and wind and sun as one table: given cells, late columns, and gaps."""

from functools import partial

import numpy as np
import pandas as pd
from lab import Lab, Metrics, table
from studies.prices import COVARIATES, HOURS, TEST_DAYS, read_market

import tsgan_lab
from tsgan_lab.evaluation.outcome import Outcome

# Of the test days, every n-th is used: fewer for the models that run a large network.
EVERY = {"pathgan": 6, "linear": 6, "chronos": 24, "pathgan_chronos": 24}
PATHS, HISTORY_ROWS, LATE_HOURS, GAP_HOURS = 200, 3000, 14, 12


def forecasts(market: pd.DataFrame, fitted: tsgan_lab.Model, origins: np.ndarray) -> Metrics:
    drawn: dict[str, list[np.ndarray]] = {"plain": [], "given": [], "late": []}
    for origin in origins:
        history = market.iloc[origin - HISTORY_ROWS : origin]
        given, late = market[COVARIATES].iloc[origin : origin + HOURS], history.copy()
        late.loc[late.index[-LATE_HOURS:], COVARIATES] = np.nan
        drawn["plain"].append(fitted.forecast(history, paths=PATHS).samples)
        drawn["given"].append(fitted.forecast(history, paths=PATHS, given=given).samples)
        drawn["late"].append(fitted.forecast(late, paths=PATHS).samples)
    truth = market.to_numpy()[origins[:, None] + np.arange(HOURS)]
    outcomes = {name: Outcome(np.stack(paths, 1), truth) for name, paths in drawn.items()}
    return {
        name: {
            "price_crps": outcome.crps[..., 0].mean(),
            "coverage": outcome.covered(0.9).mean((0, 1)).tolist(),
            "early_coverage": outcome.covered(0.9)[:, :6].mean((0, 1)).tolist(),
        }
        for name, outcome in outcomes.items()
    }


def gaps(market: pd.DataFrame, fitted: tsgan_lab.Model, origins: np.ndarray) -> Metrics:
    """A gap in wind and sun that begins at a random hour of each of these days."""
    starts = origins + np.random.default_rng(0).integers(HOURS, size=len(origins))
    rows, real, holed = starts[:, None] + np.arange(GAP_HOURS), market.res.to_numpy(), market.copy()
    holed.loc[holed.index[rows.ravel()], "res"] = np.nan
    paths = fitted.impute(holed, PATHS).samples[..., -1]
    outcome = Outcome(paths[:, rows, None], real[rows, None])
    ends = np.concatenate([starts, starts + GAP_HOURS])
    line = holed.res.interpolate().to_numpy()
    return {
        "mae": abs(np.median(paths[:, rows], 0) - real[rows]).mean()
        / abs(line - real)[rows].mean(),
        "coverage": outcome.covered(0.9).mean(),
        "step": abs(paths[:, ends] - paths[:, ends - 1]).mean()
        / abs(np.diff(real))[ends - 1].mean(),
    }


def backtest(market: pd.DataFrame, model: str) -> Metrics:
    first = len(market) - TEST_DAYS * HOURS
    fitted = tsgan_lab.fit(market.iloc[:first], model, HOURS, 0)
    origins = np.arange(first, len(market) - 2 * HOURS, EVERY[model] * HOURS)
    gap = gaps(market, fitted, origins)
    return forecasts(market, fitted, origins) | {"gaps": gap, "days": len(origins)}


def write(lab: Lab) -> str:
    columns = {}
    for model in EVERY:
        run = lab.measure(model, partial(backtest, read_market(lab), model))
        plain, given, late, gap = (run[key] for key in ("plain", "given", "late", "gaps"))
        columns[f"`{model}`"] = {
            "Days": run["days"],
            "Price CRPS": f"{plain['price_crps']:.2f}",
            "**Given** load and wind: price CRPS over that": f"{given['price_crps'] / plain['price_crps']:.2f}",
            "… the price's 90 % band holds": f"{given['coverage'][0]:.2f}",
            "**Late** load and wind: price CRPS over that": f"{late['price_crps'] / plain['price_crps']:.2f}",
            "… their 90 % bands hold": "{:.2f}, {:.2f}".format(*late["coverage"][1:]),
            "… in the first six hours": "{:.2f}, {:.2f}".format(*late["early_coverage"][1:]),
            "**Gaps** in wind: MAE over a straight line's": f"{gap['mae']:.2f}",
            "… the 90 % band holds": f"{gap['coverage']:.2f}",
            "… the step at their ends, over the real one": f"{gap['step']:.2f}",
        }
    return table(pd.DataFrame(columns).reset_index(names="").to_dict("records"))
