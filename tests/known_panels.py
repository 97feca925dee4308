"""Simulated panels whose laws are known."""

import numpy as np
import pandas as pd

import tsgan_lab


def patients(count=200, seed=0):
    """Irregular visits until death or the end of the follow-up.

    The level of `marker` is 10 higher for men, and has an sd of 5 between patients and of 2 within.
    """
    rng = np.random.default_rng(seed)
    lengths = rng.integers(2, 9, count)
    who = np.repeat(np.arange(count), lengths)
    first, last = np.diff(who, prepend=-1) > 0, np.diff(who, append=count) > 0
    day = pd.Series(rng.integers(20, 90, len(who)) * ~first).groupby(who).cumsum()
    is_man, dies = rng.random(count) < 0.5, rng.random(count) < 0.4
    level = 50 + 10 * is_man + rng.normal(0, 5, count)
    return pd.DataFrame(
        {
            "patient": [f"P{seed}-{number:04}" for number in who],
            "sex": np.where(is_man, "m", "f")[who],
            "follow_up": (day[last].to_numpy() + rng.integers(0, 60, count))[who],
            "day": day,
            "age_in_days": rng.integers(15_000, 30_000, count)[who] + day,
            "state": np.where(last & dies[who], "dead", "alive"),
            "marker": (level[who] + rng.normal(0, 2, len(who))).round(1),
            "lab": np.where(
                rng.random(len(who)) < 0.25, np.nan, rng.lognormal(size=len(who)).round(2)
            ),
        }
    )


def fit_panel(table, *overrides, steps=3):
    return tsgan_lab.fit(table, "panel", overrides=[f"trainer.max_steps={steps}", *overrides])


def meters(count=40, days=6, seed=0):
    """A long table of hourly loads on a grid, with attributes."""
    rng, hours = (
        np.random.default_rng(seed),
        pd.date_range("2024-03-04", periods=24 * days, freq="h"),
    )
    who, area = np.repeat(np.arange(count), len(hours)), rng.uniform(30, 200, count).round(3)
    tariff = np.where(np.arange(count) % 2, "day", "night")
    wave = np.sin(2 * np.pi * np.tile(hours.hour, count) / 24)
    load = 5 + area[who] / 50 + 4 * (tariff == "day")[who] + wave + rng.normal(0, 0.5, len(who))
    columns = {"meter": [f"M{number:03}x" for number in who], "time": np.tile(hours, count)}
    return pd.DataFrame(columns | {"tariff": tariff[who], "area": area[who], "load": load})
