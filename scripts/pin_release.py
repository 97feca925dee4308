"""Pin what a release promises: its public surface, a tiny model of each kind, and some runs.

    python scripts/pin_release.py

It only ever adds to tests/stored/, so tests/test_release.py keeps checking every earlier release.
"""

import dataclasses
import inspect
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import tsgan_lab
from tsgan_lab import extend
from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.running.config import GROUPS, compose_config, flatten, options, plain

STORED = Path(__file__).resolve().parents[1] / "tests" / "stored"
SERIES = STORED / "series.csv"
KINDS = ("forecast", "simulation", "windows")
ZONE = "Europe/Berlin"
SIZES = ("hidden", "head", "channels", "width", "state_size", "noise", "batch_size", "targets")
SMALL = ["trainer.max_steps=4", "evaluation.paths=8", "evaluation.origins=12"]
HOOKS = ("__init__", "initialise", "calibrate", "refit", "sample", "simulate", "encode", "draw")
HOOKS += ("recalibrate", "score", "phases", "fit", "forward", "inverse")
RUNS = {"run": "forgan", "run_pathgan": "pathgan", "run_windowgan": "windowgan"}
# Between them, these store every optional part of the format.
EXTRAS = {
    "chronos": ["data.holidays=DE"],
    "pathgan": ["data.holidays=DE", "data.past_covariates=[wind]", "model.calibration=always"],
    "linear": ["data.rules.order=[[load,wind]]"],
    "sdegan": ["model.generator.hurst=0.35", "data.bounds=[0,null]"],
    "ar1": ["model.transforms=[{name:log},{name:outliers},{name:linear_trend},{name:standard}]"],
}


def public_surface() -> dict[str, list[str]]:
    """The arguments of each public callable, in order; each group's choices and their keys."""
    callables = {
        name: getattr(tsgan_lab, name) for name in ("fit", "lightning", "load", "read_series")
    }
    for name in ("forecast", "impute", "simulate", "evaluate", "compare"):
        callables[f"-m {name}"] = getattr(import_module(f"tsgan_lab.{name}"), name)
    surface = {"names": sorted(tsgan_lab.__all__), "extend": sorted(extend.__all__)}
    for kind in (tsgan_lab.Model, tsgan_lab.Forecast, tsgan_lab.Windows):
        members = {*dir(kind), *inspect.get_annotations(kind)}
        surface[kind.__name__] = sorted(name for name in members if not name.startswith("_"))
        for name, member in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_"):
                callables[f"{kind.__name__}.{name}"] = member
    for name in extend.__all__:  # a plugin builds these, or overrides their methods
        part = getattr(extend, name)
        if inspect.isfunction(part) or dataclasses.is_dataclass(part):
            callables[f"extend.{name}"] = part
        elif inspect.isclass(part):
            members = inspect.getmembers(part, inspect.isfunction)
            ours = [(key, each) for key, each in members if each.__module__.startswith("tsgan_lab")]
            callables |= {f"extend.{name}.{key}": each for key, each in ours if key in HOOKS}
    for name, function in callables.items():
        surface[f"{name}()"] = list(inspect.signature(function).parameters)
    shared = keys_of("data=file", "model=seasonal_naive")
    surface["keys"] = sorted(shared)
    for choice in (f"{group}={name}" for group in GROUPS for name in options(group)):
        base = [] if choice.startswith(("model", "experiment", "sweep")) else ["model=linear"]
        surface[choice] = sorted(keys_of(*base, choice) - shared)
    return surface


def keys_of(*overrides: str) -> set[str]:
    return set(flatten(plain(compose_config(overrides))))


def samples_of(model: tsgan_lab.Model, wanted: Collection[str] = KINDS) -> dict[str, np.ndarray]:
    history = tsgan_lab.read_series(SERIES, timezone=ZONE).iloc[:-7]
    draws = {
        "forecast": lambda: model.forecast(history, horizon=6, paths=3, seed=1),
        "simulation": lambda: model.simulate(length=6, paths=2, seed=2),
        "windows": lambda: model.windows(3, seed=3),
    }
    return {kind: draws[kind]().samples for kind in wanted}


def write_series() -> None:
    rng, hours = np.random.default_rng(0), np.arange(200)[:, None]
    values = [100, 5] * (1 + 0.2 * np.sin(2 * np.pi * hours / 24) + rng.normal(0, 0.05, (200, 2)))
    values[rng.random(values.shape) < 0.03] = np.nan
    times = pd.date_range("2024-03-26", periods=200, freq="h", tz=ZONE, name="time")
    pd.DataFrame(values, times, ["load", "wind"]).round(3).to_csv(SERIES)


def tiny(name: str) -> list[str]:
    settings = flatten(plain(compose_config([f"model={name}"]))["model"], "model.")
    sizes = [
        key for key, size in settings.items() if key.endswith(SIZES) and type(size) is int and size
    ]
    sizes = [key for key in sizes if ".critic." not in key or ".layers." not in key]  # a reference
    return [*(f"{key}={min(settings[key], 4)}" for key in sizes), *SMALL, f"data.timezone={ZONE}"]


def store_model(name: str, folder: Path) -> None:
    model = tsgan_lab.fit(SERIES, name, horizon=4, overrides=[*tiny(name), *EXTRAS.get(name, [])])
    model.save(folder)
    np.savez(folder / "expected.npz", **samples_of(model))


def store_shops(folder: Path) -> None:
    """A collection with attributes, a covariate that is text, and every kind of value rule."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=70)
    shop = np.repeat(np.arange(4), len(days))
    table = pd.DataFrame(
        {"day": np.tile(days, 4), "shop": [f"s{n}" for n in shop], "area": 10.0 + shop}
    )
    table["kind"], table["offer"] = (
        np.where(shop % 2, "a", "b"),
        rng.choice(["no", "yes"], len(shop)),
    )
    table["visits"] = rng.poisson(4 + shop) * (table.day.dt.day_of_week < 6)
    table["sales"] = rng.binomial(table.visits, 0.7)
    table.loc[table.day > days[-7], ["visits", "sales"]] = np.nan
    keys = ["data.collection=true", "data.attributes=[kind,area]", "data.known_covariates=[offer]"]
    sizes = [key for key in tiny("pathgan") if "timezone" not in key]
    model = tsgan_lab.fit(table, "pathgan", horizon=4, overrides=[*keys, *sizes])
    model.save(folder)
    np.savez(folder / "expected.npz", **samples_of(model, ["simulation"]))


def store_shared(folder: Path) -> None:
    """A window model of a pooled collection far from 0, saved with `share=True`."""
    rng, hours = np.random.default_rng(0), pd.date_range("2024-01-01", periods=60, freq="h")
    meter = np.repeat(np.arange(12), len(hours))
    table = pd.DataFrame({"time": np.tile(hours, 12), "meter": [f"m{n}" for n in meter]})
    table["kind"], table["area"] = np.where(meter % 2, "a", "b"), 10.0 + meter
    table["load"] = (5 + meter) * rng.lognormal(0, 0.2, len(meter))
    table["pressure"] = 1e6 + rng.normal(size=len(meter))
    keys = ["data.collection=true", "data.attributes=[kind,area]"]
    sizes = [key for key in tiny("windowgan") if "timezone" not in key]
    tsgan_lab.fit(table, "windowgan", horizon=4, overrides=[*keys, *sizes]).save(folder, share=True)
    np.savez(folder / "expected.npz", **samples_of(tsgan_lab.load(folder), KINDS[1:]))


def store_panel(folder: Path) -> None:
    """Members with irregular dates, gaps, categories and every kind of rule."""
    rng, patient = np.random.default_rng(0), np.repeat(np.arange(40), 4)
    days = rng.integers(1, 30, (40, 4)).cumsum(1).ravel()
    table = pd.DataFrame({"id": patient, "sex": np.where(patient % 2, "f", "m")})
    table["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    table["weeks"], table["state"] = 2 * (table.index % 4), "in"
    table["days_old"] = 20_000 + 50 * patient + days
    table["dose"] = rng.lognormal(size=160).round(1) * np.where(rng.random(160) < 0.2, np.nan, 1)
    table.loc[table.index % 8 == 3, "state"] = "out"
    sizes = ["model.generator.hidden=2", "trainer.max_steps=4"]
    model = tsgan_lab.fit(table, "panel", overrides=sizes)
    model.save(folder)
    model.members(5, seed=1).to_csv(folder / "expected.csv", index=False)


def store_run(name: str, folder: Path) -> None:
    """A run of 4 steps, and what it draws once it has been resumed to 8."""
    with tempfile.TemporaryDirectory() as scratch:
        run, train = Path(scratch, "run"), [sys.executable, "-m", "tsgan_lab.train"]
        data = ["data=file", f"data.path={SERIES}", "data.horizon=4", "trainer.threads=1"]
        settings = [f"model={name}", *data, *tiny(name), f"hydra.run.dir={run}"]
        subprocess.run([*train, *settings], check=True)
        unread = shutil.ignore_patterns("tensorboard", "*.log", "*.html", ".lock", "overrides.yaml")
        shutil.copytree(run, folder, ignore=unread)
        config = folder / ".hydra" / "config.yaml"
        config.write_text(config.read_text("utf-8").replace(str(SERIES), SERIES.name), "utf-8")
        np.savez(folder / "expected.npz", **samples_of(tsgan_lab.load(run)))
        subprocess.run([*train, f"resume={run}", "trainer.max_steps=8"], check=True)
        np.savez(folder / "expected_resumed.npz", **samples_of(tsgan_lab.load(run)))


def main() -> None:
    STORED.mkdir(exist_ok=True)
    if not SERIES.exists():
        write_series()
    release = STORED / f"format_{FORMAT_VERSION}"
    makers = {name: partial(store_model, name) for name in options("model")}
    makers |= {"panel": store_panel, "shops": store_shops, "shared": store_shared}
    for name, store in makers.items():
        if not (release / name).exists():
            store(release / name)
    for run, name in RUNS.items():
        if not (release / run).exists():
            store_run(name, release / run)
    pinned = STORED / f"public_{tsgan_lab.__version__}.json"
    if not pinned.exists():
        lines = [f" {json.dumps(k)}: {json.dumps(v)}" for k, v in public_surface().items()]
        pinned.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
