"""SDE-GAN from random weights: the paper's claims, its tables 1 to 3, and its figures 3 to 6."""

from pathlib import Path

import numpy as np
import pandas as pd
from lab import Lab, Metrics, mean_sd, only_sections, pick, table
from matplotlib.figure import Figure
from studies import sdegan_hurst as hurst
from trials import FEW_STEPS, UNWATCHED, mean, prepared

from tsgan_lab.data.sources.sud_wind import load_sud_wind
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.inference import storage
from tsgan_lab.inference.fan import style
from tsgan_lab.methods.sdegan.hurst import rescaled_range, whittle
from tsgan_lab.report.evidence import Evidence
from tsgan_lab.report.writing import build_sections

BROWNIAN, FRACTIONAL = "experiment=sdegan_sud", "experiment=sdegan_sud_fbm"
RUNS = {
    "brownian": (BROWNIAN,),
    "brownian_leak": (f"{BROWNIAN}_leak",),
    "fractional": (FRACTIONAL,),
    "fractional_leak": (f"{FRACTIONAL}_leak",),
    "estimated": (FRACTIONAL, "model.generator.hurst=rescaled_range"),
    "latent_ode": (BROWNIAN, "model=latent_ode"),
}
ONE_SEED = ("estimated", "latent_ode")
LEAN = (UNWATCHED, FEW_STEPS, *only_sections("decomposition={}", "residual_paths={}"))
# Tables 2 and 3.
PAPER = {
    "brownian": {"mmd": 0.1042, "dtw": 3.3078, "log_mape_per_draw": 13.40},
    "fractional": {"mmd": 0.1091, "dtw": 3.0743, "log_mape_per_draw": 14.29},
}
SCORES = {"mmd": ("MMD", 3), "dtw": ("DTW", 2), "log_mape_per_draw": ("MAPE", 1)}  # title, decimals
CLOSE, NEAR = 0.02, 0.1  # relative misses that count as reproduced, and as in part
SIGNIFICANCE = 0.05  # of the ADF and KPSS tests
Runs = dict[str, list[Metrics]]
Claim = tuple[str, str, str, str]  # the claim, the paper's figure, ours, and the verdict


def write(lab: Lab) -> str:
    runs = {name: _train(lab, name) for name in RUNS}
    errors = lab.measure("hurst", hurst.estimation_errors)
    residuals = hurst.authors_residuals(lab)
    training, sd = residuals.loc[:"2020"].to_numpy(), hurst.yearly_sd(residuals)
    ours = pick(runs["brownian"][0], "checks.decomposition")

    claims = [*_score_claims(runs), _comparable(runs), _stationary(ours)]
    claims += _hurst_claims(rescaled_range(training), (sd.min(), sd.max()), errors)
    headings = "Claim", "The paper", "Ours", "Verdict"
    rows = [
        _row(f"`{' '.join(RUNS[name])}`", each, each[0]["run"]["model"])
        for name, each in runs.items()
    ]
    rows += [_row(f"Baseline `{name}`", runs["brownian"], name) for name in ("climatology", "ar1")]
    with style():
        sd_figure = lab.figure("sdegan_yearly_sd", hurst.yearly_sd_figure(sd), "Yearly rolling sd")
        decomposition, _ = _report_figures(lab.folder / "brownian_0", BROWNIAN, "decomposition")
        decomposition.set_size_inches(9, 6)
        stages = lab.figure("sdegan_decomposition", decomposition, "The series and its parts")
        brownian, fractional = (_path_figures(lab, name) for name in PAPER)
    return f"""
{table([dict(zip(headings, claim, strict=True)) for claim in claims])}

The paper's trend is a centred mean, which holds the days that it scores: a *leak*. Our scores in this table are from the
runs that share it, as mean ± sd over three seeds. Lower is better. A figure is
*reproduced* if ours is at most {100 * CLOSE:.0f} % worse, and *in part* up to {100 * NEAR:.0f} %. Two models are comparable in a score if they
differ by at most {100 * NEAR:.0f} %.

## The series

{stages}

*The training years of the paper's figure 3, and the steps of `{BROWNIAN}` from there to the residual.*

## The Hurst exponent

The paper's table 1 is the R/S estimate on the authors' residuals for 2015–2020. On our residuals, which have no
centred trend, R/S gives {ours["hurst"]["rescaled_range"]:.2f}: almost Brownian motion. Whittle's estimator gives {whittle(training):.2f} on theirs and {ours["hurst"]["whittle"]:.2f} on ours,
because it reads the persistence from day to day as long memory.

To choose how many days R/S should read, the paper simulates fractional noise at five scales, which span the
residuals' yearly rolling sd. Its maximum falls in {sd.idxmax().year}, after the training years.

{sd_figure}

Neither estimator depends on the scale, so one scale stands for all five. The table has the RMSE of the estimate on
exact fractional noise with H = 0.1, 0.2, … 0.9, from {hurst.SERIES} series each (the paper: 1000).

{hurst.errors_table(errors)}

## Paths

These are the report's figures for seed 0, without the leak. Paths and marginals are residuals, shifted to start at
zero. The recovered series is in MWh, on a logarithmic axis.

*The Brownian model: the paper's figures 4a, 4b and 6a.*

{brownian}

*The fractional model: its figures 5a, 5b and 6b.*

{fractional}

## Tables 2 and 3

Each model starts from random weights, and draws a week from every day of October–December 2021. MMD and DTW use
the {pick(runs["brownian"][0], "checks.residual_paths.windows")} weeks without a gap. MAPE is that of the logarithm, in %; the paper does not say which path it scores, and we
take single draws. CRPS is in MWh. A ± is the sd over seeds.

{table(rows)}

**Why the Brownian MAPE is missed.** The paper's generator ignores the history, so at best it draws from the training
residuals. Doing just that, with the authors' own residuals, trend and seasons, gives a MAPE of {_resampled_mape(residuals, 1):.1f}. Shrinking those draws to
70 % of their spread gives {_resampled_mape(residuals, 0.7):.1f}, and no spread at all {_resampled_mape(residuals, 0):.1f}. So the paper's figure suggests paths that are too narrow, or
an average of paths.
"""


def _train(lab: Lab, name: str) -> list[Metrics]:
    baselines = () if name == "brownian" else ("baselines=[]",)  # they are the same in every run
    seeds = (0,) if name in ONE_SEED else (0, 1, 2)
    return lab.seeds(name, *RUNS[name], *LEAN, *baselines, seeds=seeds)


def _row(label: str, runs: list[Metrics], model: str) -> Metrics:
    checks, test = f"checks.residual_paths.{model}", f"test.{model}.horizon"
    return {
        "Run": label,
        **{title: mean_sd(runs, f"{checks}.{key}", n) for key, (title, n) in SCORES.items()},
        "MAPE of the mean path": mean_sd(runs, f"{checks}.log_mape", 1),
        "90 % coverage": mean_sd(runs, f"{test}.coverage_90", 2),
        "CRPS": mean_sd(runs, f"{test}.crps", 0),
        "Seeds": len(runs),
    }


def _verdict(miss: float) -> str:
    return "*reproduced*" if miss <= CLOSE else "*in part*" if miss <= NEAR else "*not*"


def _verdict_of_parts(holds: list[bool]) -> str:
    return "*reproduced*" if all(holds) else "*in part*" if any(holds) else "*not*"


def _score_claims(runs: Runs) -> list[Claim]:
    claims = []
    for key, (title, digits) in SCORES.items():
        for name, paper in PAPER.items():
            leaking, path = runs[f"{name}_leak"], f"checks.residual_paths.sdegan.{key}"
            claim = f"{title} of the {name.replace('brownian', 'Brownian')} model"
            figures = f"{paper[key]:.{digits}f}", mean_sd(leaking, path, digits)
            claims.append((claim, *figures, _verdict(mean(leaking, path) / paper[key] - 1)))
    return claims


def _comparable(runs: Runs) -> Claim:
    paper, ours, holds = [], [], []
    for key, (title, _) in SCORES.items():
        path = f"checks.residual_paths.sdegan.{key}"
        change = mean(runs["fractional_leak"], path) / mean(runs["brownian_leak"], path) - 1
        papers_change = PAPER["fractional"][key] / PAPER["brownian"][key] - 1
        holds.append(abs(change) <= NEAR)
        ours.append(f"{title} {100 * change:+.0f} %")
        paper.append(f"{title} {100 * papers_change:+.0f} %")
    claim = "The fractional model's errors are comparable to the Brownian one's"
    return claim, ", ".join(paper), ", ".join(ours), _verdict_of_parts(holds)


def _resampled_mape(residuals: pd.Series, spread: float) -> float:
    """The test quarter's MAPE if each day's draw is a training residual, multiplied by `spread`.

    The authors' trend and seasons cancel in the error, which is the difference of two residuals.
    """
    logs = np.log(load_sud_wind().iloc[:, 0].loc["2021-10":"2021-12"].dropna())
    draws = spread * residuals.loc[:"2020"].to_numpy()[:, None]
    return 100 * np.mean(np.abs(draws - residuals[logs.index].to_numpy()) / logs.to_numpy())


def _stationary(decomposition: Metrics) -> Claim:
    adf, kpss = decomposition["adf"], decomposition["kpss"]
    return (
        "The residual is stationary",
        "By the ADF and KPSS tests",
        f"Without the leak, ADF {adf['statistic']:.1f} (stationary below −2.86) and "
        f"KPSS {kpss['statistic']:.2f} (stationary below 0.46)",
        _verdict_of_parts([adf["p"] < SIGNIFICANCE, kpss["p"] > SIGNIFICANCE]),
    )


def _hurst_claims(estimate: float, sd: tuple[float, float], errors: Metrics) -> list[Claim]:
    rmse = {size: hurst.root_mean_square(by_h) for size, by_h in errors["rescaled_range"].items()}
    best, longest = min(rmse, key=rmse.get), str(max(hurst.SIZES))
    return [
        (
            "H by R/S, on the authors' residuals",
            str(hurst.PAPER_HURST),
            f"{estimate:.4f}",
            _verdict(abs(estimate / hurst.PAPER_HURST - 1)),
        ),
        (
            "The range of their yearly rolling sd",
            "{:.4f} to {:.4f}".format(*hurst.PAPER_SD),
            "{:.4f} to {:.4f}".format(*sd),
            _verdict(np.abs(np.divide(sd, hurst.PAPER_SD) - 1).max()),
        ),
        (
            "R/S errs least on the longest series",
            "Five years",
            f"The least RMSE is at {best} days, of up to {longest}",
            _verdict_of_parts([best == longest]),
        ),
    ]


def _report_figures(run: Path, experiment: str, section: str) -> list[Figure]:
    """The figures of one section of a finished run's report, drawn again from its saved model."""
    setup, model = prepared(experiment), storage.load(run)
    dataset, evaluation = setup.dataset, setup.settings.evaluation
    origins = evaluation.test_origins(dataset, dataset.horizon)
    test = Backtest(dataset, origins, dataset.horizon, evaluation.paths, setup.settings.seed)
    made = build_sections(Evidence(dataset, {model.name: model}, test, {}), {section: {}})
    return [block for block in made[section].blocks if isinstance(block, Figure)]


def _path_figures(lab: Lab, name: str) -> str:
    alt_texts = {
        "paths": "Real and generated weeks",
        "marginals": "Real and generated values at steps 1 to 5",
        "recovered": "The test quarter, and the bands of the generated weeks",
    }
    figures = _report_figures(lab.folder / f"{name}_0", *RUNS[name], "residual_paths")
    recovered = figures[-1].axes[0]
    recovered.set_yscale("log")  # as in figure 6
    recovered.yaxis.set_major_formatter("{x:g}")  # the report's style does not render 10^n
    return "\n".join(
        lab.figure(f"sdegan_{name}_{kind}", figure, alt_text)
        for (kind, alt_text), figure in zip(alt_texts.items(), figures, strict=True)
    )
