"""German day-ahead prices from midnight, given the forecasts of load and of wind and sun."""

from functools import partial

import numpy as np
import pandas as pd
from lab import Lab, Metrics, table

import tsgan_lab

TEST_DAYS, HOURS, PATHS = 728, 24, 400
COVARIATES = ["load", "res"]
PUBLISHED = {"LEAR ensemble": 3.61, "DNN ensemble": 3.41}  # MAE, from Lago et al. 2021


def read_market(lab: Lab) -> pd.DataFrame:
    """Hourly `price`, `load` and `res` (wind and sun), in whole days."""
    path = lab.data_dir / "scenarios" / "german_day_ahead.csv.gz"
    return pd.read_csv(path, index_col=0, parse_dates=True)


def backtest(market: pd.DataFrame, model: str, days: int = TEST_DAYS) -> Metrics:
    first = len(market) - days * HOURS
    known = f"data.known_covariates=[{','.join(COVARIATES)}]"
    fitted = tsgan_lab.fit(market.iloc[:first], model, HOURS, 0, [known])
    bands = []
    for origin in range(first, len(market), HOURS):
        history = market[["price"]].iloc[:origin]
        covariates = market[COVARIATES].iloc[: origin + HOURS]
        paths = fitted.forecast(history, paths=PATHS, covariates=covariates).samples[..., 0]
        bands.append([*np.quantile(paths, [0.1, 0.5, 0.9], axis=0), paths.min(0)])
    low, median, high, least = np.concatenate(bands, axis=1)
    truth = market["price"].to_numpy()[first:]
    return {
        "mae": np.abs(median - truth).mean(),
        "coverage_80": ((low <= truth) & (truth <= high)).mean(),
        "least": least.min(),
    }


def write(lab: Lab) -> str:
    market, rows = read_market(lab), []
    for model in ("pathgan", "linear"):
        run = lab.measure(model, partial(backtest, market, model))
        rows.append(
            {
                "Model": f"`{model}`",
                "MAE of the median": f"{run['mae']:.2f}",
                "The 80 % band holds": f"{run['coverage_80']:.2f}",
                "Lowest price drawn": f"{run['least']:.0f}",
            }
        )
    rows += [{"Model": f"*{name}*", "MAE of the median": mae} for name, mae in PUBLISHED.items()]
    return f"""
{table(rows)}

*Italics* are published figures. The lowest real price is {market["price"].min():.0f}.
"""
