"""MTGAN against its rivals on real files, and its cost at the sizes of the paper's datasets."""

import gzip
import os
import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path
from unittest import mock

import numpy as np
from lab import Lab, Metrics, cost, mean_sd, only_sections, pick, seconds_of, table, target

import tsgan_lab
from tsgan_lab.data.sources.sim_panel import simulate_panel

FILES = {"Electricity": "electricity_203cols_1000rows.csv", "ETTh1": "ETTh1.csv"}
ORIGINS = {"Electricity": 20, "ETTh1": 100}
# The file's name, rows and columns.
PAPER_SETS = {
    "traffic": ("traffic", 17_544, 862),
    "electricity": ("electricity", 26_304, 321),
    "solar": ("solar_AL", 52_560, 137),
}
PAPER_TABLE = {
    "MTGAN": ("13.02 / 0.455", "10.62 / 0.686", "17.52 / 0.665"),
    "ForGAN": ("29.21 / 1.525", "67.25 / 2.082", "222.5 / 1.103"),
    "LSTNet": ("0.408", "0.802", "1.292"),
    "GRU": ("2.070", "1.639", "1.296"),
}
# The paper's networks and loss in a fraction of the time: 128 targets from 8 sequences.
REDUCED_PAPER = (
    "model.generator.layers={channels:32,hidden:32}",
    "model.method={batch_size:8,targets:16}",
    "trainer.max_steps=800",
)
SCORES_ONLY = (*only_sections(), "evaluation.one_step_origins=20")
MEMORY_ROWS, MEMORY_COLUMNS = (1_754, 17_544), 862


def write(lab: Lab) -> str:
    runs = {name: _on_real_file(lab, name) for name in FILES}
    exchange = lab.train("exchange_rate", "model=mtgan", "data=exchange_rate", *SCORES_ONLY)
    short, long = (_wide_run(lab, rows) for rows in MEMORY_ROWS)
    speed = lab.measure("sampling", lambda: _sampling_speed(lab.folder / f"wide_{MEMORY_ROWS[1]}"))
    experiments = {name: _on_generated_file(lab, name) for name in PAPER_SETS}

    origins = {name: len(runs[name]["mtgan"][0]["origins"]["test"]) for name in FILES}
    quality = [row for name in FILES for row in _quality_rows(name, runs[name])]
    paper = [
        {"PAE / MSE": model, **dict(zip(PAPER_SETS, cells, strict=True))}
        for model, cells in PAPER_TABLE.items()
    ]
    return f"""
A day ahead on the first 1000 hours of 203 Electricity clients
({origins["Electricity"]} overlapping origins) and on ETTh1 ({origins["ETTh1"]} origins). Split
0.8 / 0.1 / 0.1, 100 paths, standardised units. A ± is the sd over seeds 0–2; other rows are seed 0.
`mtgan_paper` has the paper's networks and loss at reduced size: 32 channels and states, 800 steps.
`forgan` runs for its paper's 1000 steps, fewer than its default.

{table(quality)}

{table(_target_rows(runs) + _size_rows(short, long, speed))}

The wide runs use `data=sim_panel` and stop after {long["run"]["steps"]} steps. On the complete
`exchange_rate`, 24 days ahead, `mtgan` has {_ratio([exchange], "mtgan"):.2f} times the naive
forecast's CRPS and {_score([exchange], "mtgan", "coverage_90"):.2f} coverage.

**The paper's table is not reproduced**: its three files were not available. Its figures, each from
one test window, cannot be compared with those above. The experiments ran end to end for
{experiments["traffic"]["run"]["steps"]} steps on simulated files of the true shape and format
({"; ".join(f"{name} {cost([run])}" for name, run in experiments.items())}).

{table(paper)}
"""


def _on_real_file(lab: Lab, name: str) -> dict[str, list[Metrics]]:
    path = lab.data_dir / "multivariate" / FILES[name]
    data = ["data=file", f"data.path={path}", "data.horizon=24", "data.split=[0.8,0.1,0.1]"]
    data.append(f"evaluation.origins={ORIGINS[name]}")

    def runs(model: str, seeds: Sequence[int], *more: str) -> list[Metrics]:
        return lab.seeds(f"{name}_{model}", f"model={model}", *data, *more, seeds=seeds)

    lean = [*SCORES_ONLY, "baselines=[seasonal_naive]"]
    return {
        # Seed 0 has the whole report and both baselines, so its cost is what a user pays.
        "mtgan": runs("mtgan", [0]) + runs("mtgan", [1, 2], *lean),
        "lstnet": runs("lstnet", [0, 1, 2], *lean),
        "forgan": runs("forgan", [0, 1, 2], *lean, "trainer.max_steps=1000"),
        "gru": runs("gru", [0], *lean),
        "mtgan_paper": runs("mtgan_paper", [0], *lean, *REDUCED_PAPER),
    }


def _wide_run(lab: Lab, rows: int) -> Metrics:
    size = [f"data.source.width={MEMORY_COLUMNS}", f"data.source.length={rows}", "data.horizon=48"]
    short = ["trainer.max_steps=20", "evaluation.origins=3", "evaluation.one_step_origins=20"]
    return lab.train(f"wide_{rows}", "model=mtgan", "data=sim_panel", *size, *short)


def _sampling_speed(run: Path) -> Metrics:
    model, history = tsgan_lab.load(run), simulate_panel(MEMORY_COLUMNS, 400)
    return {
        "seconds": seconds_of(lambda: model.forecast(history, horizon=48, paths=100, seed=0)),
        "report_mb": (run / "report.html").stat().st_size / 1e6,
    }


def _on_generated_file(lab: Lab, name: str) -> Metrics:
    overrides = [f"experiment=mtgan_{name}", "trainer.max_steps=3", "data.simulated=true"]
    with tempfile.TemporaryDirectory() as folder:
        if lab.jobs_left > 0 and not (lab.folder / f"shape_{name}" / "metrics.json").is_file():
            file, rows, columns = PAPER_SETS[name]
            with gzip.open(Path(folder, f"{file}.txt.gz"), "wt", compresslevel=1) as stream:
                np.savetxt(stream, simulate_panel(columns, rows), fmt="%.4f", delimiter=",")
        with mock.patch.dict(os.environ, TSGAN_DATA_DIR=folder, TSGAN_OFFLINE="1"):
            return lab.train(f"shape_{name}", *overrides)


def _score(runs: Sequence[Metrics], model: str, key: str) -> float:
    values = [pick(run, f"test.{model}.horizon.{key}") for run in runs]
    return statistics.mean(float("inf") if value is None else value for value in values)


def _ratio(runs: Sequence[Metrics], model: str) -> float:
    ours, naive = (_score(runs, name, "crps_standardised") for name in (model, "seasonal_naive"))
    return ours / naive


def _quality_rows(file: str, runs: dict[str, list[Metrics]]) -> list[dict[str, object]]:
    baselines = {"seasonal_naive": runs["mtgan"], "linear": runs["mtgan"][:1]}
    rows: list[dict[str, object]] = []
    for model, own in (runs | baselines).items():
        scores = {
            "CRPS": ("crps_standardised", 3),
            "MSE": ("mse_standardised", 3),
            "90 % coverage": ("coverage_90", 2),
            "PAE": ("pae_standardised", 1),
            "CRPS of sum": ("crps_of_sum_standardised", 2),
            "Correlation error of surprises": ("surprise_correlation_error", 2),
        }
        if model in ("lstnet", "gru"):
            scores = {title: scores[title] for title in ("CRPS", "MSE")}
            label = f"`{model}` (point)"
        else:
            label = f"`{model}`"
        row = {"Data": file, "Model": label, "CRPS / naive": f"{_ratio(own, model):.2f}"}
        for title, (key, digits) in scores.items():
            row[title] = mean_sd(own, f"test.{model}.horizon.{key}", digits)
        rows.append({**row, "Cost": "" if model in baselines else cost(own)})
    return rows


def _target_rows(runs: dict[str, dict[str, list[Metrics]]]) -> list[dict[str, object]]:
    rows = []
    for file, of in runs.items():
        ours = of["mtgan"]
        naive, coverage = _ratio(ours, "mtgan"), _score(ours, "mtgan", "coverage_90")
        forgan, lstnet = (
            _score(ours, "mtgan", key) / _score(of[rival], rival, key)
            for rival, key in (("forgan", "crps_standardised"), ("lstnet", "mse_standardised"))
        )
        rows += [
            target(f"{file}: CRPS / seasonal naive's", "≤ 0.9", f"{naive:.3f}", naive <= 0.9),
            target(f"{file}: CRPS / ForGAN's", "< 1", f"{forgan:.2f}", forgan < 1),
            target(f"{file}: MSE / LSTNet's", "≤ 1.15", f"{lstnet:.2f}", lstnet <= 1.15),
            target(f"{file}: coverage", "0.80–0.95", f"{coverage:.2f}", 0.8 <= coverage <= 0.95),
        ]
    return rows


def _size_rows(short: Metrics, long: Metrics, speed: Metrics) -> list[dict[str, object]]:
    peak = long["timings"]["peak_memory_gb"]
    added = peak - short["timings"]["peak_memory_gb"]
    # The table in doubles, and the networks' copy in floats with its mask.
    needed = (MEMORY_ROWS[1] - MEMORY_ROWS[0]) * MEMORY_COLUMNS * (8 + 4 + 1) / 1e9
    seconds, report = speed["seconds"], speed["report_mb"]
    return [
        target("Peak memory, 17,544 × 862", "≤ 3 GB", f"{peak:.2f} GB", peak <= 3),
        target(
            "Added by ten times the rows",
            f"≤ {needed:.2f} GB (table, tensor and mask)",
            f"{added:.2f} GB",
            added <= needed,
        ),
        target("100 paths × 48 steps × 862 columns", "≤ 5 s", f"{seconds:.1f} s", seconds <= 5),
        target("Report on 862 columns", "< 5 MB", f"{report:.1f} MB", report < 5),
    ]
