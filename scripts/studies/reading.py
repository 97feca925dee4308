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
import pyarrow.csv
from lab import Lab, Metrics, seconds_of, table

from tsgan_lab.data.reading import read_series
from tsgan_lab.data.writing import write_table

ROWS = (100_000, 1_000_000)
THREADS = (1, 2)
IDS, DAYS = 10_000, 730


def made_up(rows: int, columns: int, step: str) -> pd.DataFrame:
    values = np.random.default_rng(0).random((rows, columns)).round(4)
    times = pd.date_range("2015-01-01", periods=rows, freq=step, name="time")
    return pd.DataFrame(values, times).add_prefix("s").reset_index()


def time_wide() -> Metrics:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.csv"
        write_table(made_up(17_544, 862, "h"), path)
        seconds = {}
        for threads in THREADS:
            pa.set_cpu_count(threads)
            # In turns, so that other work on the machine slows both alike.
            turns = [
                [seconds_of(partial(read, path), 1) for read in (pd.read_csv, read_series)]
                for _ in range(5)
            ]
            seconds[str(threads)] = np.median(turns, axis=0).tolist()
        return {"megabytes": path.stat().st_size / 1e6, "seconds": seconds}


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
    pa.set_cpu_count(1)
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


def in_new_process(path: Path, warm_up: Path, timezone: str | None = None) -> Metrics:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(cost_of_reading, path, warm_up, timezone).result()


def time_growth(german: bool) -> Metrics:
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        path, warm_up = Path(folder) / "long.csv", Path(folder) / "short.csv"
        write_long(warm_up, 2000, german)
        for rows in ROWS:
            write_long(path, rows, german)
            zone = "Europe/Berlin" if german else None
            turns = [in_new_process(path, warm_up, zone) for _ in range(3)]
            costs[str(rows)] = pd.DataFrame(turns).median().to_dict()
    return costs


def time_collections() -> Metrics:
    sales = np.random.default_rng(0).poisson(5, (IDS, DAYS))
    ids, days = [f"item_{n}" for n in range(IDS)], pd.date_range("2022", periods=DAYS).astype(str)
    shapes = {
        "A column for each id": {"date": days, **dict(zip(ids, sales, strict=True))},
        "A row for each id": {"id": ids, **dict(zip(days, sales.T, strict=True))},
        "Long: id, date, value": {
            "id": pa.array(ids).take(np.arange(sales.size) // DAYS),
            "date": pa.array(days).take(np.arange(sales.size) % DAYS),
            "sales": sales.ravel(),
        },
    }
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        path, warm_up = Path(folder) / "sales.csv", Path(folder) / "short.csv"
        write_long(warm_up, 2000, german=False)
        for shape, columns in shapes.items():
            pyarrow.csv.write_csv(
                pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none")
            )
            costs[shape] = {**in_new_process(path, warm_up), "file": path.stat().st_size / 1e6}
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
    collections = lab.measure("time_collections", time_collections)
    against_pandas = [
        {
            "Threads": threads,
            "`read_series`": f"{ours:.2f} s",
            "`pandas.read_csv`": f"{theirs:.2f} s",
            "Ratio": f"{ours / theirs:.2f}",
        }
        for threads, (theirs, ours) in wide["seconds"].items()
    ]
    shapes = [
        {
            "Shape": shape,
            "File": f"{cost['file']:.0f} MB",
            "Time": f"{cost['seconds']:.1f} s",
            "Added memory": f"{cost['megabytes']:.0f} MB",
        }
        for shape, cost in collections.items()
    ]
    rows = [
        growth_row("ISO times, plain numbers", clean),
        growth_row("Local times with clock changes, `1.000,25`", german),
    ]
    return f"""
## A wide table

A clean CSV of 17,544 × 862 ({wide["megabytes"]:.0f} MB); the median of five turns. pandas uses one thread,
and leaves the times as text.

{table(against_pandas)}

## Ten times the rows

One thread; the median of three new processes.

{table(rows)}

## {IDS:,} series of {DAYS} days

One thread; timed once, in a new process.

{table(shapes)}
"""
