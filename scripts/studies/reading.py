"""The reader's speed beside pandas.read_csv, and how it grows with the rows."""

import multiprocessing
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
from lab import Lab, Metrics, seconds_of, table

from tsgan_lab.data.reading import read_series
from tsgan_lab.data.writing import write_table

ROWS = (100_000, 1_000_000)


def made_up(rows: int, columns: int, step: str) -> pd.DataFrame:
    values = np.random.default_rng(0).random((rows, columns)).round(4)
    times = pd.date_range("2015-01-01", periods=rows, freq=step, name="time")
    return pd.DataFrame(values, times).add_prefix("s").reset_index()


def time_wide() -> Metrics:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.csv"
        write_table(made_up(17_544, 862, "h"), path)
        # In turns, so that other work on the machine slows both alike.
        turns = [
            [seconds_of(partial(read, path), 1) for read in (pd.read_csv, read_series)]
            for _ in range(5)
        ]
        theirs, ours = np.median(turns, axis=0)
        return {
            "megabytes": path.stat().st_size / 1e6,
            "pandas_s": theirs,
            "ours_s": ours,
            "threads": pa.cpu_count(),
        }


def write_long(path: Path, rows: int, german: bool) -> None:
    frame = made_up(rows, 4, "15min")
    if not german:
        write_table(frame, path)
        return
    local = frame["time"].dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin").dt.tz_localize(None)
    frame["time"] = local.astype(str).str.replace(r"(\d+)-(\d+)-(\d+)", r"\3.\2.\1", regex=True)
    write_table(frame, path)
    text = path.read_text(encoding="utf-8").replace('"', "").replace(",", ";")
    path.write_text(text.replace(";0.", ";1.000,"), encoding="utf-8")


def cost_of_reading(path: Path, warm_up: Path, timezone: str | None) -> Metrics:
    """Run in a new process, so that no memory is left over from earlier work."""
    read_series(warm_up, timezone=timezone)
    process, finished = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.002):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    seconds = seconds_of(lambda: read_series(path, timezone=timezone), 1)
    finished.set()
    return {"seconds": seconds, "megabytes": (max(sizes) - sizes[0]) / 1e6}


def time_growth(german: bool) -> Metrics:
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        path, warm_up = Path(folder) / "long.csv", Path(folder) / "short.csv"
        write_long(warm_up, 2000, german)
        for rows in ROWS:
            write_long(path, rows, german)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                zone = "Europe/Berlin" if german else None
                costs[str(rows)] = pool.submit(cost_of_reading, path, warm_up, zone).result()
    return costs


def growth_row(label: str, costs: Metrics) -> dict[str, str]:
    few, many = (costs[str(rows)] for rows in ROWS)
    return {
        "Four columns": label,
        **{
            f"{int(rows):,} rows": f"{cost['seconds']:.2f} s, {cost['megabytes']:.0f} MB"
            for rows, cost in costs.items()
        },
        "Time": f"× {many['seconds'] / few['seconds']:.1f}",
        "Added memory": f"× {many['megabytes'] / few['megabytes']:.1f}",
    }


def write(lab: Lab) -> str:
    wide = lab.measure("time_wide", time_wide)
    clean = lab.measure("time_growth_clean", lambda: time_growth(german=False))
    german = lab.measure("time_growth_german", lambda: time_growth(german=True))
    ours, theirs = wide["ours_s"], wide["pandas_s"]
    rows = [
        growth_row("ISO times, plain numbers", clean),
        growth_row("Local times with clock changes, `1.000,25`", german),
    ]
    return f"""
On generated files.

A clean CSV of 17,544 × 862 ({wide["megabytes"]:.0f} MB) takes `read_series` {ours:.2f} s
(threads: {wide["threads"]}) and `pandas.read_csv` {theirs:.2f} s: a ratio of
{ours / theirs:.2f}. The target is at most 2. Ten times the rows should cost about ten times
as much, or less:

{table(rows)}
"""
