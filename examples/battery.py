"""Schedule a battery for each next day from price scenarios, and settle it at the real prices.

python examples/battery.py [prices.csv] [--days=28] [--model=linear] [--paths=500] [--scenarios=30]

The file is hourly, with a column `price`. Any other column must be known a day ahead, as a forecast
of wind is. Without a file, the prices are simulated.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.signal import lfilter

import tsgan_lab

POWER, CAPACITY = 1.0, 2.0  # MW, MWh
EFFICIENCY = 0.9  # of a round trip, lost on charging
WEAR = 5.0  # the cost of each MWh sold
TAIL = 0.1  # the CVaR is the mean profit in this share of the worst cases


def schedule(prices, probabilities=(1.0,), caution=0.0):
    """One plan for all scenarios prices [scenario, hour]: MWh bought in each hour, then MWh sold.

    It maximises (1 − caution) · mean profit + caution · CVaR. The CVaR is the maximum over v of
    v − Σ_s p_s u_s / TAIL, with shortfalls u_s ≥ max(0, v − profit_s) (Rockafellar and Uryasev
    2000). Without it the profit is linear in the prices, and only their mean would matter.
    """
    (count, hours), chances = prices.shape, np.asarray(probabilities)
    gains = np.hstack([-prices, prices - WEAR])  # [scenario, plan]: profit_s = gains_s · plan
    so_far, each = np.tri(hours), np.eye(hours)
    stored = np.hstack([EFFICIENCY * so_far, -so_far])  # after each hour; the day starts empty
    limits = np.vstack([stored, -stored, np.hstack([each, each])])
    # The variables are the plan, v, and the shortfalls.
    result = linprog(
        -np.r_[(1 - caution) * chances @ gains, caution, -caution * chances / TAIL],
        A_ub=np.block(
            [
                [limits, np.zeros((3 * hours, 1 + count))],
                [-gains, np.ones((count, 1)), -np.eye(count)],
            ]
        ),
        b_ub=np.r_[np.repeat([CAPACITY, 0, POWER], hours), np.zeros(count)],
        bounds=[(0, None)] * 2 * hours + [(None, None)] + [(0, None)] * count,
    )
    return result.x[: 2 * hours]


def profit(plan, prices):
    bought, sold = np.split(plan, 2)
    return (prices - WEAR) @ sold - prices @ bought


def simulated_prices(days=150):
    """Morning and evening peaks, and persistent noise with heavy tails."""
    index = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    peaks = 10 * np.cos(2 * np.pi * (index.hour - 7) / 12)
    noise = lfilter([3], [1, -0.9], np.random.default_rng(0).standard_t(4, len(index)))
    return pd.DataFrame({"price": 60 + peaks + noise}, index)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("file", nargs="?")
    for name, default in {"days": 28, "model": "linear", "paths": 500, "scenarios": 30}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    options = parser.parse_args()

    table = tsgan_lab.read_series(options.file) if options.file else simulated_prices()
    price, known = table["price"], table.drop(columns="price")
    days = [day for _, day in price.groupby(price.index.date)][-options.days :]
    before = table[table.index < days[0].index[0]]
    model = tsgan_lab.fit(before, options.model, 24, 0, [f"data.known_covariates={list(known)}"])

    profits = {}
    for seed, day in enumerate(days):  # a day has 23 or 25 hours when the clocks change
        history = table[: day.index[-1]].copy()
        history.loc[day.index, "price"] = np.nan
        history = history if len(known.columns) else history[: -len(day)]
        forecast = model.forecast(history, len(day), options.paths, seed)
        scenarios = forecast.scenarios(options.scenarios)
        prices = scenarios.pivot(index="scenario", columns="time", values="price").to_numpy()
        probabilities = scenarios.groupby("scenario")["probability"].first()
        plans = {
            "yesterday": schedule(price.shift(24)[day.index].to_numpy()[None]),
            "mean path": schedule(forecast.mean().to_numpy().T),
            "scenarios": schedule(prices, probabilities, caution=0.5),
            "perfect": schedule(day.to_numpy()[None]),
        }
        profits[day.index[0]] = {name: profit(plan, day.to_numpy()) for name, plan in plans.items()}

    daily = pd.DataFrame.from_dict(profits, orient="index")
    daily.to_csv("profits.csv", index_label="day")
    summary = {
        "mean profit a day": daily.mean(),
        "share of perfect": daily.mean() / daily["perfect"].mean(),
        "mean of the worst days": daily[
            daily.rank(method="first") <= np.ceil(TAIL * len(daily))
        ].mean(),
        "days with a loss": (daily.round(2) < 0).sum(),
    }
    print(f"{options.file or 'Simulated prices'}, {len(daily)} days; each is in profits.csv")
    print(pd.DataFrame(summary).round(2).to_string())


if __name__ == "__main__":
    main()
