"""WindowGAN and its rivals before the tree judge, and on the TimeGAN benchmark."""

import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from lab import SEEDS, Lab, Metrics, mean_sd, table

import tsgan_lab
from tsgan_lab.data.sources.timegan_sets import load_timegan_set, simulate_sines
from tsgan_lab.evaluation.realism import timegan, traits
from tsgan_lab.evaluation.realism.audit import WINDOWS
from tsgan_lab.evaluation.realism.cutting import Cut, closed
from tsgan_lab.evaluation.realism.judge import judge, judged_columns
from tsgan_lab.inference.fan import style
from tsgan_lab.report.realism.figures import side_by_side

LENGTH = 24
PICTURE = Path(__file__).parents[2] / "docs" / "windows.png"
# Each form's model and overrides.
FORMS = {
    "windowgan": ("windowgan",),
    "energy": ("windowgan", "loss=energy"),
    "window_flow": ("window_flow",),
    "copula": ("copula",),
}
# Discriminative and predictive scores of TimeGAN and Diffusion-TS (Yuan and Qiao 2024, table 1).
PUBLISHED = {
    "Sines": ((0.011, 0.093), (0.006, 0.093)),
    "Stocks": ((0.102, 0.038), (0.067, 0.036)),
    "ETTh1": ((0.114, 0.124), (0.061, 0.119)),
}


def solar(folder: Path) -> pd.DataFrame:
    """Every 36th plant. The file has ten rows a day, which are set at 07:00 to 16:00."""
    days = pd.read_csv(folder / "multivariate" / "solar_florida_dayahead.csv").iloc[:, ::36]
    hours = np.pad(days.to_numpy().reshape(365, 10, -1), ((0, 0), (7, 7), (0, 0)))
    index = pd.date_range("2006-01-01", periods=8760, freq="h")
    return pd.DataFrame(hours.reshape(8760, -1), index).add_prefix("plant ")


def exchange_returns(folder: Path) -> pd.DataFrame:
    rates = pd.read_csv(folder / "lstnet" / "exchange_rate.txt.gz", header=None)
    return np.log(rates).diff().iloc[1:].reset_index(drop=True).add_prefix("currency ")


def traffic(folder: Path) -> pd.DataFrame:
    return tsgan_lab.read_series(folder / "multivariate" / "traffic_col0_full_length.csv")


def weather(folder: Path) -> pd.DataFrame:
    columns = ["TMK", "TXK", "TNK", "RSK", "UPM"]
    return tsgan_lab.read_series(
        folder / "exports" / "dwd_daily_kiel.txt", columns=columns, na_values=-999
    )


TABLES: dict[str, Callable[[Path], pd.DataFrame]] = {
    "Stocks": lambda _: load_timegan_set("stocks"),
    "ETTh1": lambda _: load_timegan_set("etth"),
    "Solar": solar,
    "Exchange returns": exchange_returns,
    "Traffic": traffic,
    "Kiel weather": weather,
}


def judged(series: np.ndarray, windows: np.ndarray) -> Metrics:
    """Of series [member, row, column]."""
    real = Cut.of(series, LENGTH, WINDOWS)
    columns = judged_columns(real.windows)
    real, windows = Cut(real.windows[..., columns], real.stretches), windows[..., columns]
    mean, sd = np.nanmean(series[..., columns], (0, 1)), np.nanstd(series[..., columns], (0, 1))
    ours, theirs = traits.nearest_distances(
        (series[..., columns] - mean) / sd, (windows - mean) / sd
    )
    score = judge(real, Cut.independent(windows), list(map(str, columns))).score
    return {"tree": score, "nearest": float(np.median(ours) / np.median(theirs))}


def series_of(name: str, lab: Lab) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    """The table to fit, its values [member, row, column], and how to read it."""
    if name == "Sines":
        long = simulate_sines()
        reading = [
            "collection=true",
            "id_column=id",
            "time_column=step",
            "time_format=steps",
            "seasons=[]",
        ]
        values = long.iloc[:, 2:].to_numpy().reshape(-1, LENGTH, long.shape[1] - 2)
        return long, values, [f"data.{key}" for key in reading]
    frame = TABLES[name](lab.data_dir)
    return frame, frame.to_numpy()[None], []


def kept(lab: Lab, name: str, form: str, seed: int) -> Path:
    return lab.folder / f"{name}_{form}_{seed}".replace(" ", "_").lower()


def fit_and_judge(lab: Lab, name: str, form: str, seed: int) -> Metrics:
    frame, series, reading = series_of(name, lab)
    started = time.process_time()
    model = tsgan_lab.fit(frame, FORMS[form][0], LENGTH, seed, [*FORMS[form][1:], *reading])
    seconds = time.process_time() - started
    model.save(kept(lab, name, form, seed))
    return judged(series, model.windows(WINDOWS, seed=seed).samples) | {"cpu_s": seconds}


def year_windows(model: tsgan_lab.Model, seed: int) -> np.ndarray:
    """From ten simulated years, without overlap, at all hours."""
    years = model.simulate(8760, paths=10, seed=seed).samples
    rows = 29 * np.arange(300)[:, None] + np.arange(LENGTH)
    return years[:, rows].reshape(-1, LENGTH, years.shape[2])


def judge_years(lab: Lab, seed: int) -> Metrics:
    model = tsgan_lab.load(kept(lab, "ETTh1", "windowgan", seed))
    return judged(series_of("ETTh1", lab)[1], year_windows(model, seed))


def benchmark(lab: Lab, name: str, seed: int) -> Metrics:
    every = np.lib.stride_tricks.sliding_window_view(series_of(name, lab)[1], LENGTH, axis=1)
    real = closed(every.swapaxes(2, 3).reshape(-1, LENGTH, every.shape[2]))
    drawn = tsgan_lab.load(kept(lab, name, "windowgan", seed)).windows(len(real), seed=seed).samples
    return {
        "discriminative": timegan.discriminative_score(real, drawn, seed),
        "predictive": timegan.predictive_score(real, drawn, seed),
    }


def runs(lab: Lab, name: str, form: str, seeds: Sequence[int]) -> list[Metrics]:
    return [
        lab.measure(kept(lab, name, form, seed).name, partial(fit_and_judge, lab, name, form, seed))
        for seed in seeds
    ]


def draw_picture(lab: Lab) -> None:
    frame, series, _ = series_of("ETTh1", lab)
    drawn = tsgan_lab.load(kept(lab, "ETTh1", "windowgan", 0)).windows(100).samples
    sides = {"real": Cut.of(series, LENGTH, 100).windows, "synthetic": drawn}
    with style():
        side_by_side(sides, list(frame)).savefig(PICTURE, dpi=90)


def write(lab: Lab) -> str:
    rows, costs = [], {form: [] for form in FORMS}
    for name in TABLES:
        found = {f: runs(lab, name, f, SEEDS if f == "windowgan" else SEEDS[:1]) for f in FORMS}
        row = {"Table": name}
        for form, each in found.items():
            label = "`loss=energy`" if form == "energy" else f"`{form}`"
            row[label] = mean_sd(each, "tree", 2)
            costs[form] += [run["cpu_s"] for run in each]
        rows.append(
            row | {"`windowgan`'s nearest ratio": mean_sd(found["windowgan"], "nearest", 2)}
        )
    years = lab.measure("years_0", partial(judge_years, lab, 0))
    scores = []
    for name, (gan, diffusion) in PUBLISHED.items():
        runs(lab, name, "windowgan", [0])
        ours = lab.measure(f"timegan_{name.lower()}_0", partial(benchmark, lab, name, 0))
        scores.append(
            {
                "Discriminative / predictive": name,
                "`windowgan`": "{discriminative:.3f} / {predictive:.3f}".format(**ours),
                "TimeGAN": "{:.3f} / {:.3f}".format(*gan),
                "Diffusion-TS": "{:.3f} / {:.3f}".format(*diffusion),
            }
        )
    draw_picture(lab)
    seconds = ", ".join(f"{form} {statistics.median(each):.1f} s" for form, each in costs.items())
    return f"""
{table(rows)}

A fit's median processor time, on one thread beside other work: {seconds}.

Windows cut from ten simulated years of ETTh1 score {years["tree"]:.2f} (seed 0).

## The TimeGAN benchmark

{table(scores)}
"""
