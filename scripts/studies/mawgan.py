"""MaWGAN: the AR(3) study from a fitted start, stacking, a long series with gaps, and interpolating first."""

import time
from functools import partial

import numpy as np
import pandas as pd
from lab import SEEDS, Lab, Metrics, cost, pick, table
from scipy.signal import lfilter
from trials import ALONE, NO_REGRESSION

import tsgan_lab
from tsgan_lab.data.missing import hide_at_random
from tsgan_lab.data.sources.smard import load_smard
from tsgan_lab.data.sources.sud_wind import load_sud_wind
from tsgan_lab.evaluation.dependence import autocorrelation
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.settings import Settings

TUNED = "experiment=mawgan_ar3_tuned"
LEVELS = range(0, 70, 10)
FITS = 210
MISSING = 0.4
LONG_PROCESSES = ((0.9,), (0.6, -0.3), (0.5, 0.2, 0.2))
FREE_STEPS = 2000
TRAIN_ROWS = 2191  # the wind data's six training years


def write(lab: Lab) -> str:
    speed = lab.measure("stacking", stacking)
    long = [lab.measure(f"long_{seed}", partial(long_series, lab, seed)) for seed in SEEDS]
    tuned = lab.train("tuned", TUNED)
    real = {
        "SUD wind, daily": lab.measure("wind", lambda: gaps_or_lines(load_sud_wind())),
        "SMARD load, hourly": lab.measure(
            "load", lambda: gaps_or_lines(load_smard().resample("h").sum())
        ),
    }
    gain = FITS * speed["single_s"] / speed["stacked_s"]
    acf, sd = max(run["acf"] for run in long), max(abs(run["sd"] - 1) for run in long)
    return f"""
`{TUNED}` ({cost([tuned])}) on all 30 series, seed 0; ± is a 95 % interval
over the series. Stacked, its 210 fits run {gain:.1f} times as fast as one by one.

{table(_study_rows(tuned))}

On three stationary AR files of 4000 rows with 40 % blank, `model=mawgan` has an ACF error at lags 1–5
of at most {acf:.3f}, and an sd error of at most {100 * sd:.1f} % (means of 20 runs of {FREE_STEPS} steps).

### Masked training against interpolating first

`model=mawgan` on the first {TRAIN_ROWS} rows with 40 % hidden, or with those gaps filled by
straight lines; mean ± sd over three sets of gaps.
Free runs are compared with the complete training rows.
CRPS is one step ahead from the complete history, at 200 later origins, in training sds.

{table([row for name, result in real.items() for row in _real_rows(name, result)])}

{" ".join(_real_verdict(name, result) for name, result in real.items())}
"""


def stacking() -> Metrics:
    """Processor time of the same steps of both stages, for all fits at once and for one."""

    def seconds(*overrides: str) -> float:
        settings = Settings.of(plain(compose_config([TUNED, "trainer.max_steps=40", *overrides])))
        method = assemble(settings, load_dataset(settings.data, settings.seed)).method
        assert method is not None
        method.advance()  # builds the optimisers
        started = time.process_time()
        while method.steps_left:
            method.advance()
        return time.process_time() - started

    single = "data.source.series=1", "data.source.copies=1", f"data.missing={MISSING}"
    return {"stacked_s": seconds(), "single_s": np.median([seconds(*single) for _ in range(5)])}


def long_series(lab: Lab, seed: int) -> Metrics:
    """4000 rows of a stationary AR, in a file with 40 % of its values blank."""
    noise = np.random.default_rng(seed).normal(size=4200)
    real = 50 + lfilter([3], [1, *np.negative(LONG_PROCESSES[seed])], noise)[200:, None]
    values = np.where(hide_at_random(real.shape, MISSING, seed), np.nan, real)
    path = lab.folder / f"long_{seed}.csv"
    times = pd.date_range("2020-01-01", periods=len(real), freq="h", name="time")
    pd.DataFrame(values, times, ["value"]).to_csv(path)
    model = tsgan_lab.fit(
        path, model="mawgan", horizon=1, seed=seed, overrides=[*ALONE, NO_REGRESSION]
    )
    return _free_run_errors(model.simulate(FREE_STEPS, 20).samples, real)[0]


def gaps_or_lines(frame: pd.DataFrame) -> Metrics:
    """One stacked run, with a column for each way of treating each set of gaps."""
    series = frame.iloc[:, 0]
    train = series.iloc[:TRAIN_ROWS]
    columns = {"complete 0": train}
    for seed in SEEDS:
        gappy = train.mask(hide_at_random((TRAIN_ROWS, 1), MISSING, seed)[:, 0])
        columns |= {f"masked {seed}": gappy, f"interpolated {seed}": gappy.interpolate()}
    overrides = [
        "model.generator.separate_columns=true",
        "data.split=[1,0,0]",
        NO_REGRESSION,
        *ALONE,
    ]
    model = tsgan_lab.fit(pd.DataFrame(columns), "mawgan", horizon=1, overrides=overrides)

    complete = pd.DataFrame(dict.fromkeys(columns, series))
    origins = TRAIN_ROWS + np.flatnonzero(series.iloc[TRAIN_ROWS:].notna())[:600:3]
    samples = np.stack([model.forecast(complete.iloc[:at], seed=at).samples for at in origins], 1)
    crps = Outcome(samples, complete.to_numpy()[origins, None]).crps.mean((0, 1)) / train.std()
    errors = _free_run_errors(model.simulate(FREE_STEPS, 20).samples, complete[:TRAIN_ROWS].values)
    scores = pd.DataFrame(errors, [name.split()[0] for name in columns]).assign(crps=crps)
    return {way: rows.to_dict("list") for way, rows in scores.groupby(level=0, sort=False)}


def _free_run_errors(paths: np.ndarray, real: np.ndarray) -> list[Metrics]:
    acf = np.mean([autocorrelation(path, 5) for path in paths], axis=0)
    errors = {
        "acf": np.abs(acf - autocorrelation(real, 5)).max(0),
        "sd": paths.std(1).mean(0) / np.nanstd(real, 0),
        "step_sd": np.diff(paths, axis=1).std(1).mean(0) / np.nanstd(np.diff(real, axis=0), 0),
    }
    return pd.DataFrame(errors).to_dict("records")


def _study_rows(tuned: Metrics) -> list[Metrics]:
    names = {f"missing_{level}": f"{level} % missing" for level in LEVELS}
    rows = []
    for key, name in (names | {"fitted_ar": "Fitted AR(3)", "true": "True process"}).items():
        ours = pick(tuned, f"checks.ar3_study.{key}")
        rows.append(
            {
                "": name,
                "Likeness": f"{ours['likeness']:.3f} ± {ours['likeness_95']:.3f}",
                "Coefficient score, median": f"{ours['median_coefficient_score']:.4f}",
                "mean": f"{ours['coefficient_score']:.4f} ± {ours['coefficient_score_95']:.4f}",
                "Nearest window": f"{ours['nearest_window']:.3f}",
            }
        )
    return rows


def _real_rows(name: str, result: Metrics) -> list[Metrics]:
    def spread(values: list[float]) -> str:
        sd = f" ± {np.std(values, ddof=1):.3f}" if len(values) > 1 else ""
        return f"{np.mean(values):.3f}{sd}"

    headings = {
        "acf": "Worst ACF error, lags 1–5",
        "sd": "Sd over real",
        "step_sd": "Sd of steps over real",
        "crps": "CRPS",
    }
    return [
        {"Series": name, "Trained on": way}
        | {heading: spread(scores[key]) for key, heading in headings.items()}
        for way, scores in result.items()
    ]


def _real_verdict(name: str, result: Metrics) -> str:
    acf, crps = (
        int(np.less(result["masked"][key], result["interpolated"][key]).sum())
        for key in ("acf", "crps")
    )
    return (
        f"On {name}, masking has the better ACF for {acf} of {len(SEEDS)} sets of gaps, "
        f"and the better CRPS for {crps}."
    )
