"""MTGAN against its rivals on real files, and its cost at the sizes of the paper's datasets."""

import statistics
from collections.abc import Sequence
from pathlib import Path

from lab import Lab, Metrics, cost, mean_sd, only_sections, pick, seconds_of, table
from trials import ALONE

import tsgan_lab
from tsgan_lab.data.sources.sim_panel import simulate_panel

FILES = {"Electricity": "electricity_203cols_1000rows.csv", "ETTh1": "ETTh1.csv"}
ORIGINS = {"Electricity": 20, "ETTh1": 100}
SCORES_ONLY = (*only_sections(), "evaluation.one_step_origins=20")
SERIES_ALONE = "model.generator.conditions=false"
MEMORY_ROWS, MEMORY_COLUMNS = (1_754, 17_544), 862


def write(lab: Lab) -> str:
    runs = {name: _on_real_file(lab, name) for name in FILES}
    exchange = lab.train(
        "exchange_rate", "model=mtgan", SERIES_ALONE, "data=exchange_rate", *SCORES_ONLY, *ALONE
    )
    short, long = (_wide_run(lab, rows) for rows in MEMORY_ROWS)
    speed = lab.measure("sampling", lambda: _sampling_speed(lab.folder / f"wide_{MEMORY_ROWS[1]}"))

    origins = {name: len(runs[name]["mtgan"][0]["origins"]["test"]) for name in FILES}
    quality = [row for name in FILES for row in _quality_rows(name, runs[name])]
    peak = long["timings"]["peak_memory_gb"]
    added = peak - short["timings"]["peak_memory_gb"]
    return f"""
A day ahead on the first 1000 hours of 203 Electricity clients
({origins["Electricity"]} overlapping origins) and on ETTh1 ({origins["ETTh1"]} origins). Split
0.8 / 0.1 / 0.1, 100 paths, standardised units. A ± is the sd over seeds 0–2; other rows are seed 0.
`mtgan` reads the series alone, as its rivals do (`model.generator.conditions=false`).

{table(quality)}

On 17,544 × 862 simulated values (`data=sim_panel`, {long["run"]["steps"]} steps) a run peaks at {peak:.2f} GB, which is
{added:.2f} GB more than on a tenth of the rows. 100 paths of 48 steps take {speed["seconds"]:.1f} s, and the report has
{speed["report_mb"]:.1f} MB. On the complete `exchange_rate`, 24 days ahead, `mtgan` has {_ratio([exchange], "mtgan"):.2f} times the naive
forecast's CRPS and {_score([exchange], "mtgan", "coverage_90"):.2f} coverage.
"""


def real_file(lab: Lab, name: str) -> list[str]:
    path = lab.data_dir / "multivariate" / FILES[name]
    data = ["data=file", f"data.path={path}", "data.horizon=24", "data.split=[0.8,0.1,0.1]"]
    return [*data, f"evaluation.origins={ORIGINS[name]}"]


def _on_real_file(lab: Lab, name: str) -> dict[str, list[Metrics]]:
    data = [*real_file(lab, name), *ALONE]

    def runs(model: str, seeds: Sequence[int], *more: str) -> list[Metrics]:
        return lab.seeds(f"{name}_{model}", f"model={model}", *data, *more, seeds=seeds)

    lean = [*SCORES_ONLY, "baselines=[seasonal_naive]"]
    return {
        # Seed 0 has the whole report and both baselines, so its cost is what a user pays.
        "mtgan": runs("mtgan", [0], SERIES_ALONE) + runs("mtgan", [1, 2], SERIES_ALONE, *lean),
        "lstnet": runs("lstnet", [0, 1, 2], *lean),
        "gru": runs("gru", [0], *lean),
    }


def _wide_run(lab: Lab, rows: int) -> Metrics:
    size = [f"data.source.width={MEMORY_COLUMNS}", f"data.source.length={rows}", "data.horizon=48"]
    short = ["trainer.max_steps=20", "evaluation.origins=3", "evaluation.one_step_origins=20"]
    return lab.train(
        f"wide_{rows}", "model=mtgan", SERIES_ALONE, "data=sim_panel", *size, *short, *ALONE
    )


def _sampling_speed(run: Path) -> Metrics:
    model, history = tsgan_lab.load(run), simulate_panel(MEMORY_COLUMNS, 400)
    return {
        "seconds": seconds_of(lambda: model.forecast(history, horizon=48, paths=100, seed=0)),
        "report_mb": (run / "report.html").stat().st_size / 1e6,
    }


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
