"""Ten simulated years of load, and of wind and sun, beside the last real years."""

from functools import partial

import numpy as np
import pandas as pd
from lab import Lab, Metrics, table
from studies.prices import read_market

import tsgan_lab
from tsgan_lab.data.sources.smard import load_smard

YEARS, REAL_YEARS, PATHS = 10, 2, 4
NAMES = {"load": "load", "res": "wind and sun"}


def simulate(real: pd.DataFrame, model: str, years: int = YEARS) -> Metrics:
    """By column: the simulated years' statistics, and those of the last real years."""
    day = pd.Timedelta(days=1) // (real.index[1] - real.index[0])
    year = 365 * day
    paths = tsgan_lab.fit(real, model, day, 0).simulate(years * year, PATHS).samples

    def statistics(values: np.ndarray) -> dict[str, float]:
        by_year = values.reshape(-1, year)
        return {
            "mean": np.nanmean(by_year),
            "peak": np.nanmax(by_year, 1).mean(),
            "sd": np.nanstd(by_year),
            "day_acf": np.mean([pd.Series(each).autocorr(day) for each in by_year]),
            "between_years": np.nanmean(by_year, 1).std(ddof=1) / np.nanmean(by_year),
        }

    return {
        name: {
            "simulated": statistics(paths[..., column]),
            "real": statistics(real[name].to_numpy()[-REAL_YEARS * year :]),
        }
        for column, name in enumerate(real)
    }


def write(lab: Lab) -> str:
    market = read_market(lab)
    tables = {
        "load": ("Zone", market[["load"]]),
        "res": ("Zone", market[["res"]]),
        "together": ("Zone, fitted together", market[list(NAMES)]),
        "smard": ("SMARD", load_smard()),
    }
    rows = []
    for key, (label, real) in tables.items():
        for model in ("pathgan", "linear"):
            for name, run in lab.measure(f"{key}_{model}", partial(simulate, real, model)).items():
                ours, theirs = run["simulated"], run["real"]
                rows.append(
                    {
                        "Series": f"{label}: {NAMES[name]}",
                        "Model": f"`{model}`",
                        "Mean": f"{ours['mean'] / theirs['mean']:.2f}",
                        "Yearly peak": f"{ours['peak'] / theirs['peak']:.2f}",
                        "Sd": f"{ours['sd'] / theirs['sd']:.2f}",
                        "ACF at a day (real)": f"{ours['day_acf']:.2f} ({theirs['day_acf']:.2f})",
                        "Sd of the yearly means": f"{100 * ours['between_years']:.1f} %",
                    }
                )
    return table(rows)
