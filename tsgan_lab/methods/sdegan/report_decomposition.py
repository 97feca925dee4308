"""What each transform takes out of the training rows, and whether the rest is stationary."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsgan_lab.data.transforms.harmonics import Harmonics
from tsgan_lab.data.transforms.leak import WARNING, CentredTrendLeak
from tsgan_lab.data.transforms.normal_scores import NormalScores
from tsgan_lab.data.transforms.outliers import Outliers
from tsgan_lab.data.transforms.power import Log, Power
from tsgan_lab.data.transforms.trend import LinearTrend, RollingTrend
from tsgan_lab.methods.sdegan.hurst import ESTIMATORS, MINIMUM_LENGTH
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.plots import panels, short
from tsgan_lab.report.sections import SECTIONS

_SIGNIFICANCE = 0.05  # of the ADF and KPSS tests
_MAX_ROWS = 5000  # the latest; more cannot be seen in a plot, and make the ADF test slow
_MAX_LAGS = 60  # in the autocorrelation plot


@SECTIONS.register("decomposition")
def decomposition(evidence: Evidence) -> Section:
    stages, notes = _stages(evidence)
    stages = stages.iloc[-_MAX_ROWS:]
    figure, all_axes = panels(stages.shape[1], height=1.5)
    times = stages.index.tz_localize(None) if hasattr(stages.index, "tz") else stages.index
    for axes, (title, values) in zip(all_axes, stages.items(), strict=True):
        axes.plot(times, values, linewidth=0.6)
        axes.set_title(str(title))
    introduction = f"The last {len(stages):,} training rows, on their way to what the model sees."
    section = Section("Decomposition", [" ".join([introduction, *notes]), figure])
    if any(step.leaks for step in evidence.model.preprocessor.chain.steps):
        section.warnings.append(WARNING)
    residual = stages.iloc[:, -1].to_numpy()
    observed = residual[~np.isnan(residual)]
    if len(observed) >= MINIMUM_LENGTH and np.ptp(observed) > 1e-9:
        section.metrics = _stationarity(observed)
        section.metrics["hurst"] = {
            name: estimate(observed - observed.mean()) for name, estimate in ESTIMATORS.items()
        }
        section.blocks += [_acf_figure(residual), _findings(section.metrics)]
    return section


def _stages(evidence: Evidence) -> tuple[pd.DataFrame, list[str]]:
    """The lead column as observed, after or as removed by each transform, and as the residual."""
    preprocessor, column = evidence.model.preprocessor, evidence.lead_column
    rows, notes = preprocessor.rows(evidence.dataset.train), []
    stages = {f"Observed: {short(rows.columns[column])}": rows.values[:, column]}
    for step in preprocessor.chain.steps:
        before, rows = rows.values[:, column], replace(rows, values=step.for_training(rows))
        after = rows.values[:, column]
        if isinstance(step, Log):
            stages["Logarithm"] = after
        elif isinstance(step, Power) and step.fitted["exponent"][column] != 1:
            stages[f"To the power {step.fitted['exponent'][column]:g}"] = after
        elif isinstance(step, NormalScores) and step.fitted["mapped"][column]:
            stages["Normal scores"] = after
        elif isinstance(step, LinearTrend | RollingTrend):
            stages["Rolling trend" if step.lookback else "Linear trend"] = before - after
        elif isinstance(step, CentredTrendLeak):
            stages["Centred trend, which leaks"] = before - after
        elif isinstance(step, Harmonics):
            stages["Seasons"] = before - after
            periods = [f"{1 / frequency:.5g}" for frequency in step.fitted["frequencies"]]
            listed = ", ".join(periods[:6]) + (", …" if len(periods) > 6 else "")
            notes.append(f"Periods found in the periodogram, in steps: {listed or 'none'}.")
        elif isinstance(step, Outliers):
            notes.append(f"Outliers corrected: {np.sum(np.abs(before - after) > 0)}.")
    return pd.DataFrame({**stages, "Residual": rows.values[:, column]}, index=rows.index), notes


def _stationarity(observed: np.ndarray) -> dict[str, Any]:
    from statsmodels.tsa.stattools import adfuller, kpss  # slow to import

    with warnings.catch_warnings(action="ignore"):  # of a p-value beyond the KPSS table
        tests = {"adf": adfuller(observed), "kpss": kpss(observed)}
    return {
        name: {"statistic": float(statistic), "p": float(p)}
        for name, (statistic, p, *_) in tests.items()
    }


def _acf_figure(residual: np.ndarray) -> Figure:
    series = pd.Series(residual)
    lags = np.arange(1, min(_MAX_LAGS, len(series) // 4) + 1)
    figure, (axes,) = panels(height=2.2)
    band = 1.96 / np.sqrt(series.count())
    axes.axhspan(-band, band, color="grey", alpha=0.25, label="95 % band of white noise")
    axes.bar(lags, [series.autocorr(lag) for lag in lags], width=0.5)
    axes.set(title="Autocorrelation of the residual", xlabel="lag")
    axes.legend()
    return figure


def _findings(metrics: dict[str, Any]) -> str:
    adf, kpss, hurst = metrics["adf"], metrics["kpss"], metrics["hurst"]
    votes = (adf["p"] < _SIGNIFICANCE) + (kpss["p"] > _SIGNIFICANCE)
    conclusion = [
        "Both tests say that the residual is not stationary, so long paths deserve little trust.",
        "The tests disagree on whether the residual is stationary.",
        "Both tests say that the residual is stationary.",
    ][votes]
    # The table of KPSS critical values ends at 0.01 and 0.1.
    relation = {0.01: "≤", 0.1: "≥"}.get(round(kpss["p"], 6), "=")
    return (
        f"{conclusion} ADF, against a unit root: {adf['statistic']:.3g} (p = {adf['p']:.3f}). "
        f"KPSS, against stationarity: {kpss['statistic']:.3g} (p {relation} {kpss['p']:.2g}). "
        f"Hurst exponent: {hurst['whittle']:.2f} by Whittle's estimator, and "
        f"{hurst['rescaled_range']:.2f} by the R/S procedure of Di Persio et al. White noise has "
        "0.5; short memory and detrending move both figures, so neither proves long memory."
    )
