"""PathGAN against the ridge and two libraries, its ablation, and its defaults on other data."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
from lab import Lab, Metrics, cost, mean_sd, pick, table

import tsgan_lab
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.inference import storage
from tsgan_lab.inference.fan import style
from tsgan_lab.report.plots import fan_grid
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.settings import Settings

ROOT = Path(__file__).resolve().parents[2]
RIVALS_VENV = ROOT / "outputs" / "rivals-venv"
RIVAL_SECONDS = 180  # of training, unless a whole run of ours takes longer
SMARD = ("model=pathgan", "data=smard")
FILES = {
    "ETTh1": "ETTh1.csv",
    "Electricity, 203 clients × 1000 hours": "electricity_203cols_1000rows.csv",
    "Traffic, first sensor": "traffic_col0_full_length.csv",
}


class Drawn:
    """Samples that a rival has drawn, in the guise that the backtest scores."""

    def __init__(self, samples: np.ndarray) -> None:
        self.samples = samples[..., None].astype(float)

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]:
        yield slice(0, origins)

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray:
        return self.samples


@cache
def smard_backtest() -> Backtest:
    settings = Settings.of(plain(compose_config(list(SMARD))))
    dataset = load_dataset(settings.data, 0)
    origins = settings.evaluation.test_origins(dataset, dataset.horizon)
    return Backtest(dataset, origins, dataset.horizon, settings.evaluation.paths, 0)


def rivals_python() -> Path:
    python = RIVALS_VENV / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", RIVALS_VENV], check=True)
    requirements = ROOT / "scripts" / "rivals-requirements.txt"
    subprocess.run([python, "-m", "pip", "install", "-q", "-r", requirements], check=True)
    return python


def rival_calendar(index: pd.DatetimeIndex) -> np.ndarray:
    """Few features, because NHITS takes each one at every row of its window as an input."""
    day, year = (index.hour + index.minute / 60) / 24, index.day_of_year / 365.25
    waves = [wave(2 * np.pi * phase) for phase in (day, year) for wave in (np.sin, np.cos)]
    holiday = pd.Index(index.date).isin(list(holidays.DE(years=set(index.year))))
    rest = holiday | (index.day_of_week == 6)
    return np.stack([*waves, index.day_of_week == 5, rest], axis=1, dtype=np.float32)


def run_rival(name: str, folder: Path, seconds: float) -> Metrics:
    backtest = smard_backtest()
    frame = backtest.dataset.frame
    task, output = folder / f"{name}_task.npz", folder / f"{name}_samples.npz"
    np.savez(
        task,
        values=frame.iloc[:, 0].to_numpy(),
        calendar=rival_calendar(frame.index),
        start=str(frame.index[0].tz_convert(None)),
        step=frame.index.freqstr,
        train_end=backtest.dataset.train_end,
        origins=backtest.origins,
        horizon=backtest.horizon,
        paths=backtest.paths,
        seconds=seconds,
        seed=backtest.seed,
    )
    subprocess.run(
        [rivals_python(), ROOT / "scripts" / "rivals.py", name, task, output], check=True
    )
    with np.load(output) as drawn:
        facts = {key: drawn[key].item() for key in ("sampling_s", "steps", "version")}
        return backtest.full(Drawn(drawn["samples"])) | facts | {"training_s": seconds}


def time_sampling(run: Path) -> Metrics:
    """Processor time, as for the rivals, from the table to samples in its units."""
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
    return row | ({"One-step CRPS": mean_sd(steps, "crps", 1)} if steps else {})


def run_row(label: str, runs: list[Metrics], name: str = "pathgan") -> Metrics:
    tests = [run["test"][name] for run in runs]
    return score_row(label, [t["horizon"] for t in tests], [t["one_step"] for t in tests])


def defaults_row(label: str, run: Metrics) -> Metrics:
    ours, ridge = (run["test"][name]["horizon"] for name in ("pathgan", "linear"))
    return {
        "Data": label,
        "Horizon": run["data"]["horizon"],
        "`pathgan` CRPS": f"{ours['crps']:.4g}",
        "`linear` CRPS": f"{ridge['crps']:.4g}",
        "Ratio": f"{ours['crps'] / ridge['crps']:.3f}",
        "`pathgan` 90 % coverage": f"{ours['coverage_90']:.2f}",
    }


def other_data(lab: Lab) -> dict[str, Metrics]:
    sources = {"SUD wind": ["data=sud_wind"], "Exchange rates": ["data=exchange_rate"]}
    for label, name in FILES.items():
        path = lab.data_dir / "multivariate" / name
        sources[label] = ["data=file", f"data.path={path}", "data.horizon=24"]
        sources[label].append("data.split=[0.7,0.15,0.15]")
    return {
        label: lab.train(
            label.split()[0].strip(",").lower(), "model=pathgan", "baselines=[linear]", *data
        )
        for label, data in sources.items()
    }


def write(lab: Lab) -> str:
    default = lab.seeds("default", *SMARD)
    draw_readme_chart(lab.folder / "default_0")
    others = {"SMARD": default[0]} | other_data(lab)
    seconds = max(RIVAL_SECONDS, *(run["timings"]["cpu_s"] for run in default))
    deepar, nhits = (
        lab.measure(name, partial(run_rival, name, lab.folder, seconds))
        for name in ("deepar", "nhits")
    )
    sampling = lab.measure("time_sampling", partial(time_sampling, lab.folder / "default_0"))
    year = lab.measure("year", partial(check_year, lab.folder / "default_0"))
    no_critic = lab.seeds("no_critic", *SMARD, "loss=crps", "baselines=[]")
    no_holidays = lab.seeds("no_holidays", *SMARD, "data.holidays=null", "baselines=[linear]")

    tests = [run["test"]["pathgan"]["horizon"] for run in default]
    calibrated = sum("test_before" in run["calibration"] for run in default)
    raw = [
        run["calibration"].get("test_before", test)
        for run, test in zip(default, tests, strict=True)
    ]
    ramp = tests[0]["questions"]["steepest_ramp"]["real"]
    scores = [
        {
            "Model": "Target",
            "Day-ahead CRPS": "≤ 160, at best 140",
            "90 % coverage": "",
            "Coverage SAD": "≤ 0.12",
            "Steepest ramp": f"{ramp:.0f} (real) ± 7 %",
            "One-step CRPS": "≤ 33",
        },
        run_row("**`model=pathgan`**", default),
        run_row("… no critic, `loss=crps`", no_critic),
        run_row("… no holidays", no_holidays),
        score_row("… no calibration", raw) | {"Steepest ramp": ""},
        run_row("`linear`", default, "linear"),
        run_row("… no holidays", no_holidays, "linear"),
        run_row("`seasonal_naive`", default, "seasonal_naive"),
        score_row(f"NeuralForecast {nhits['version']} NHITS", [nhits])
        | {"Steepest ramp": "no paths"},
        score_row(f"GluonTS {deepar['version']} DeepAR", [deepar]),
    ]
    noise = statistics.mean(pick(test, "coverage_sad_error") for test in tests)
    ours, theirs = sampling["sampling_s"], deepar["sampling_s"]
    return f"""
On the SMARD protocol. A run costs {cost(default)},
baselines and report included. Validation switched calibration on in {calibrated} of the
{len(default)} runs. On these origins a perfectly calibrated model would show a SAD of about
{noise:.2f}.

{table(scores)}

Both libraries ran once (seed 0), untuned, on our origins with our scorer. They had the time of day
and of year, weekends and national holidays, and {seconds:.0f} s of training each:
{nhits["steps"]} updates for NHITS and {deepar["steps"]} for DeepAR. More time or tuning may well
improve them; `scripts/rivals.py` has their settings. Sampling the backtest takes PathGAN
{ours:.2f} s and DeepAR {theirs:.0f} s, which is {theirs / ours:.0f} times as long (target: 20).

The defaults on six datasets, seed 0. The target is a ratio of at most 1 on five, and of at most 1.1
on all. The defaults were chosen on the validation rows of these same six.

{table([defaults_row(label, run) for label, run in others.items()])}

Ten years from `simulate` correlate with the training years' mean daily shape at
{year["daily"]:.3f}, the weekly shape at {year["weekly"]:.3f} and the monthly means at
{year["yearly"]:.2f}. Their first and last quarters have {year["mean_q1"]:.3f} and
{year["mean_q4"]:.3f} times the real mean, and {year["std_q1"]:.2f} and {year["std_q4"]:.2f} times
the real standard deviation.
"""
