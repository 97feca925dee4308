"""The scores in plain words, and as the table that opens a report and closes a run."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tsgan_lab.evaluation.totals import is_additive
from tsgan_lab.evaluation.uncertainty import overlap_of, paired_interval
from tsgan_lab.report.evidence import Evidence, Section

# The verdict's thresholds, which were chosen by trial.
_COLLAPSED = 0.25  # a spread over error below this is a collapse
_BLOWN_UP = 100.0  # a standardised CRPS from this up means that the paths blew up
_MIN_COVERAGE, _MAX_COVERAGE = 0.85, 0.95  # between these, a 90 % band is "about right"
_MAX_LEVEL_MARGIN = 0.1  # two models are "level" only if a gap of this share would have counted
_MIN_TOTAL_COVERAGE = 0.75  # lower than for single series, since a total has far fewer cells
_MIN_TOTAL_HORIZONS = 4  # on a test that spans fewer, one shared shock can decide the coverage


def number(value: object) -> str:
    """Four significant digits, without exponents in the usual range."""
    if not isinstance(value, float | np.floating):
        return "–" if value is None else str(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e12 else f"{value:.4g}"


def moment(time: object) -> str:
    """A row's label, without the seconds or the time of day where they are zero."""
    if not isinstance(time, pd.Timestamp):
        return f"row {time}"
    return f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00").removesuffix(" 00:00")


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if math.isfinite(share) else "–"


def score_table(evidence: Evidence) -> pd.DataFrame:
    """A row for each model: CRPS and coverage, over the full horizon and one step ahead."""
    horizon = evidence.test.horizon
    rows = {}
    for name, scores in evidence.scores.items():
        paths, step = scores["horizon"], scores["one_step"]
        row = {f"CRPS, {horizon} steps" if horizon > 1 else "CRPS, 1 step": paths["crps"]}
        if evidence.dataset.frame.shape[1] > 1:
            row["standardised"] = paths["crps_standardised"]
        row |= {
            "90 % band holds": percent(paths["coverage_90"]),
            "SAD": f"{paths['coverage_sad']:.2f}",
        }
        if horizon > 1:
            row |= {"CRPS, 1 step": step["crps"], "its 90 % band": percent(step["coverage_90"])}
        point = evidence.models[name].sampler.point_forecast
        rows[f"{name} (point forecast)" if point else name] = row
    return pd.DataFrame.from_dict(rows, orient="index")


def verdict(evidence: Evidence, sections: Iterable[Section] = ()) -> list[str]:
    """The sentences that open a report: the sections' own, then those on the forecasts."""
    sentences = [sentence for section in sections for sentence in section.verdict]
    if evidence.scores:
        return sentences + _on_forecasts(evidence)
    return sentences or [f"No rows were held back for a test, so {evidence.name} has no scores."]


def _on_forecasts(evidence: Evidence) -> list[str]:
    name, own = evidence.name, evidence.scores[evidence.name]["horizon"]
    if not own["crps_standardised"] < _BLOWN_UP:
        return [f"The paths of {name} blew up in the backtest. Do not use them."]
    sentences = [_against_baselines(evidence)]
    if evidence.model.sampler.point_forecast:
        return [
            *sentences,
            "It is a point forecast: its paths are all the same, and it has no bands.",
        ]
    coverage = own["coverage_90"]
    judgement = "about right"
    if not _MIN_COVERAGE <= coverage <= _MAX_COVERAGE:
        judgement = "too narrow: it understates risk" if coverage < 0.9 else "wider than it need be"
    sentences.append(
        f"Its 90 % band held {percent(coverage)} of the real values, which is {judgement}."
    )
    if "totals" in own and is_additive(evidence.dataset):
        sentences += _on_totals(evidence, own["totals"])
    if own["spread_over_error"] < _COLLAPSED:
        had_critic = any(tag.startswith("critic") for tag in evidence.curves)
        remedy = " Train for longer, or add a CRPS term with loss.crps_weight=1."
        sentences.append(
            "The generator has collapsed: its paths differ from each other far less than from the "
            f"truth.{remedy * had_critic}"
        )
    if not evidence.model.sampler.conditional:
        sentences.append("It ignores the latest values, so it makes scenarios and not forecasts.")
    return sentences


def series_summed(evidence: Evidence) -> str:
    """What the backtest's total runs over, as in "a sample of 500 of the 10,000 series"."""
    scored, whole = (
        len(dataset.collection.ids) if dataset.collection else dataset.frame.shape[1]
        for dataset in (evidence.dataset, evidence.whole or evidence.dataset)
    )
    return f"{f'a sample of {scored:,} of ' * (scored < whole)}the {whole:,} series"


def _on_totals(evidence: Evidence, totals: dict[str, dict[str, float]]) -> list[str]:
    """The coverage and bias of the total; of several values' totals, the least covered."""
    scored = {name: each for name, each in totals.items() if math.isfinite(each["bias"])}
    if not scored:
        return []
    name = min(scored, key=lambda name: scored[name]["coverage_90"])
    coverage, bias = scored[name]["coverage_90"], scored[name]["bias"]
    lean = f"ran {percent(abs(bias))} {'low' if bias < 0 else 'high'} on average"
    sentences = [
        f"For the total{f' of {name}' * (len(totals) > 1)} over {series_summed(evidence)}, the "
        f"90 % band held {percent(coverage)}, and the paths "
        f"{lean if round(100 * bias) else 'had a bias below 1 %'}."
    ]
    if coverage < _MIN_TOTAL_COVERAGE:
        test = evidence.test
        horizons = min(len(test.origins), np.ptp(test.origins) / test.horizon + 1)
        caveat = ", though on a short test" if horizons < _MIN_TOTAL_HORIZONS else ""
        sentences.append(
            f"That band holds far too little{caveat}: sums of these paths understate risk. "
            "Forecast the total as a series of its own."
        )
    return sentences


def _against_baselines(evidence: Evidence) -> str:
    """Compare the model's CRPS with the best baseline's, origin by origin."""
    name, test, crps = evidence.name, evidence.test, evidence.horizon_scores("crps_standardised")
    ours = crps.pop(name)
    baselines = {baseline: score for baseline, score in crps.items() if math.isfinite(score)}
    span = f"Over the next {test.horizon} steps" if test.horizon > 1 else "One step ahead"
    if not baselines:
        return f"{span}, {name} has no baseline beside it to be judged by."
    best = min(baselines, key=baselines.__getitem__)
    theirs, against = baselines[best], f"the best baseline, {best}"
    lower = ours < theirs
    gap = abs(ours / theirs - 1) if theirs else math.inf if ours else 0.0
    measure = "standardised CRPS" if evidence.dataset.frame.shape[1] > 1 else "CRPS"
    size = f"its error ({measure}) is {percent(gap)} {'lower' if lower else 'higher'}"
    # The best of k baselines is picked on these same scores, so it has k chances to win by luck.
    # Bonferroni's bound keeps false losses under 5 %, at 5 % / k in that tail, which for k = 2 is
    # the usual interval. The pick only makes a false win rarer.
    level = 0.95 if lower else max(0.95, 1 - 2 * 0.05 / len(baselines))
    by_origin = evidence.horizon_scores("crps_standardised_by_origin")
    overlap = overlap_of(test.origins, test.horizon)
    interval = paired_interval(by_origin[name], by_origin[best], overlap, level)
    unsure = f"{span}, {name} cannot be told from {against}: {size}"
    if interval is None:
        return f"{unsure}, on too few origins to be sure. The test needs more rows or origins."
    low, high = interval
    if high < 0 if lower else low > 0:
        return f"{span}, {name} {'beats' if lower else 'loses to'} {against}: {size}."
    margin = (high - low) / 2
    if margin <= _MAX_LEVEL_MARGIN * theirs:
        return f"{span}, {name} is level with {against}: {size}, within chance."
    unseen = f"a gap below {percent(margin / theirs)}" if theirs else "it"
    return f"{unsure}, within chance. There are too few origins to be sure of {unseen}."
