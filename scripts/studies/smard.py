"""PathGAN on German load: against the ridge, without its critic, and over a simulated year."""

import json
import statistics
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from lab import Lab, Metrics, cost, mean_sd, only_sections, pick, table

import tsgan_lab
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.inference import storage
from tsgan_lab.inference.fan import style
from tsgan_lab.report.plots import fan_grid
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.settings import Settings

ROOT = Path(__file__).resolve().parents[2]
SMARD = ("model=pathgan", "data=smard")
SCORES_ONLY = ("baselines=[]", "evaluation.one_step_origins=10", *only_sections())


@cache
def smard_backtest() -> Backtest:
    settings = Settings.of(plain(compose_config(list(SMARD))))
    dataset = load_dataset(settings.data, 0)
    origins = settings.evaluation.test_origins(dataset, dataset.horizon)
    return Backtest(dataset, origins, dataset.horizon, settings.evaluation.paths, 0)


def time_sampling(run: Path) -> Metrics:
    """Processor time from the table to samples in its units."""
    backtest, fitted = smard_backtest(), storage.load(run)
    started = time.process_time()
    fitted.on(backtest.dataset).draw(backtest.origins, backtest.horizon, backtest.paths, 0)
    return {"sampling_s": time.process_time() - started}


def check_year(run: Path) -> Metrics:
    """Ten simulated years beside the real rows of the training years."""
    year = tsgan_lab.load(run).simulate(35_040, paths=10)
    drawn, real = pd.DataFrame(year.samples[..., 0].T, year.index), smard_backtest().dataset.train

    def shape_correlation(*fields: str) -> float:
        one, other = (
            t.groupby([getattr(t.index, f) for f in fields]).mean() for t in (drawn, real)
        )
        return one.corrwith(other.iloc[:, 0]).mean()

    def ratio(statistic: str, quarter: int) -> float:
        one, other = (t[t.index.quarter == quarter].agg(statistic).mean() for t in (drawn, real))
        return one / other

    return {
        "daily": shape_correlation("hour", "minute"),
        "weekly": shape_correlation("day_of_week", "hour"),
        "yearly": shape_correlation("month"),
        **{
            f"{statistic}_q{q}": ratio(statistic, q)
            for statistic in ("mean", "std")
            for q in (1, 4)
        },
    }


def draw_readme_chart(run: Path) -> None:
    """The origin with the median CRPS, so that the picture flatters nothing."""
    backtest, fitted = smard_backtest(), storage.load(run)
    scores = json.loads((run / "metrics.json").read_text(encoding="utf-8"))["test"]["pathgan"]
    ranked = np.argsort(scores["horizon"]["crps_standardised_by_origin"])
    origin = int(backtest.origins[ranked[len(ranked) // 2]])
    title = "German load a day ahead, from the test origin of median error"
    with style():
        figure = fan_grid(fitted.on(backtest.dataset), backtest, [(title, origin, 0)])
        figure.axes[0].set_ylabel("MWh per quarter hour")
        figure.set_size_inches(9, 3.3)
        figure.savefig(ROOT / "docs" / "fan.png", dpi=100)


def score_row(label: str, scores: list[Metrics], steps: list[Metrics] | None = None) -> Metrics:
    row = {
        "Model": label,
        "Day-ahead CRPS": mean_sd(scores, "crps", 1),
        "90 % coverage": mean_sd(scores, "coverage_90"),
        "Coverage SAD": mean_sd(scores, "coverage_sad"),
    }
    if "questions" in scores[0]:
        row["Steepest ramp"] = mean_sd(scores, "questions.steepest_ramp.generated", 0)
        row["Its CRPS"] = mean_sd(scores, "questions.steepest_ramp.crps", 1)
    return row | ({"One-step CRPS": mean_sd(steps, "crps", 1)} if steps else {})


def run_row(label: str, runs: list[Metrics], name: str = "pathgan") -> Metrics:
    tests = [run["test"][name] for run in runs]
    return score_row(label, [t["horizon"] for t in tests], [t["one_step"] for t in tests])


def write(lab: Lab) -> str:
    default = lab.seeds("default", *SMARD, *only_sections())
    no_critic = lab.seeds("no_critic", *SMARD, "loss=crps", *SCORES_ONLY, seeds=[0])
    # Its origins are given, or it would have few.
    blend = ("model=pathgan_chronos", "data=smard", "evaluation.origins=300", *SCORES_ONLY)
    blended = lab.train("blend", *blend)["test"]["pathgan_chronos"]["horizon"]
    draw_readme_chart(lab.folder / "default_0")
    sampling = lab.measure("time_sampling", partial(time_sampling, lab.folder / "default_0"))
    year = lab.measure("year", partial(check_year, lab.folder / "default_0"))
    tests = [run["test"]["pathgan"]["horizon"] for run in default]
    scores = [
        run_row("**`model=pathgan`**", default),
        score_row(
            "… no critic, `loss=crps`, seed 0",
            [run["test"]["pathgan"]["horizon"] for run in no_critic],
        ),
        score_row("`pathgan_chronos`, seed 0", [blended]),
        run_row("`linear`", default, "linear"),
        run_row("`seasonal_naive`", default, "seasonal_naive"),
    ]
    noise = statistics.mean(pick(test, "coverage_sad_error") for test in tests)
    return f"""
{table(scores)}

The real steepest ramp averages {tests[0]["questions"]["steepest_ramp"]["real"]:.0f}, and a perfectly calibrated model would show a SAD of about {noise:.2f}.
A run with its baselines costs {cost(default)}; sampling the backtest takes {sampling["sampling_s"]:.1f} s.

Ten years from `simulate` correlate with the training years' mean daily shape at {year["daily"]:.3f}, the weekly
shape at {year["weekly"]:.3f} and the monthly means at {year["yearly"]:.2f}. Their first and last quarters have {year["mean_q1"]:.3f} and
{year["mean_q4"]:.3f} times the real mean, and {year["std_q1"]:.2f} and {year["std_q4"]:.2f} times the real standard deviation.
"""
