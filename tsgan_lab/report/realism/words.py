"""The text and tables of the realism report, and its verdict."""

import math
from typing import Any

import pandas as pd

from tsgan_lab.evaluation.realism.audit import Audit
from tsgan_lab.evaluation.realism.judge import Giveaway
from tsgan_lab.report.evidence import Section
from tsgan_lab.report.realism import figures
from tsgan_lab.report.verdict import number, percent

TITLE = "Realism"
# The verdict's thresholds, which were chosen by trial.
_COPYING, _CLOSE = 0.5, 0.8  # a nearest ratio below these is copying, or gets a caution
_COLLAPSED = 0.25  # a variety below this share of the real windows' is a collapse
PASSING = 0.1  # up to this classifier score, windows pass for real
# The highest classifier score that earns each phrase.
_GRADES = (
    (PASSING, "pass for real"),
    (0.25, "are hard to tell from real ones"),
    (0.4, "can often be told from real ones"),
    (math.inf, "are easy to tell from real ones"),
)
_RULES = {
    "negative": "are negative in a column that never is",
    "off_tick": "lie between a column's ticks",
    "out_of_order": "break an order between columns",
    "above_ceiling": "lie above a column's ceiling",
    "falling": "fall in a column that never does",
}


def realism_section(audit: Audit, whose: str, has_members: bool) -> Section:
    """The section for an audit. `whose` names the model or file that the windows came from.

    If the data `has_members`, new windows may still give one away. So the privacy section, and not
    this one, says whether they are copies.
    """
    metrics = audit.metrics()
    count, length, _ = audit.windows["real"].shape
    blocks: list[Any] = [
        f"{count:,} real windows of {length} steps are set against as many synthetic ones, in the "
        f"columns {', '.join(audit.columns)}. The judge is LightGBM, on each window's values, "
        "moves and summaries. It calls only windows from stretches that it did not learn from. Its "
        "score is its accuracy less 0.5: 0 is a guess, and 0.5 is always right. Beside it stand "
        "real stretches against other real ones, and a Gaussian copula fitted on the same rows.",
        _measures(metrics),
        "What gave the windows away, by its share of the judge's gain. Each cell has the median, "
        "and in brackets the range of the middle 80 %. Near a score of 0 these are only chance.",
        giveaway_table(audit.classifier.giveaways),
        figures.side_by_side(audit.windows, audit.columns),
        figures.pca_and_distances(audit),
        figures.stylised_facts(audit),
        "None of these checks is a privacy guarantee: windows that are new can still give away a "
        "rare event, or one member's habits.",
    ]
    return Section(TITLE, blocks, metrics, verdict=_verdict(audit, whose, has_members))


def grade(score: float) -> str:
    return next((words for most, words in _GRADES if score <= most), "could not be judged")


def _verdict(audit: Audit, whose: str, has_members: bool) -> list[str]:
    score, ratio, sentences = audit.classifier.score, audit.nearest_ratio, []
    if ratio < _COPYING:
        sentences.append(
            f"The windows of {whose} copy the real data: they lie at {percent(ratio)} of the "
            "distance from it that other real windows keep. Do not share them as synthetic."
        )
    elif audit.variety < _COLLAPSED:
        sentences.append(
            f"The windows of {whose} have collapsed: they differ from each other only "
            f"{percent(audit.variety)} as much as real windows do."
        )
    beside = {"real against real": audit.real_score, "a Gaussian copula": audit.copula_score}
    others = [f"{name}: {percent(0.5 + s)}" for name, s in beside.items() if math.isfinite(s)]
    called = f"trees call {percent(0.5 + score)} of windows right, where a guess gets 50 %"
    called += f" ({'; '.join(others)})." if others else "."
    sentences.append(
        f"Boosted {called}"
        if sentences
        else f"The windows of {whose} {grade(score)}: boosted {called}"
    )
    if score > PASSING:
        clues = [giveaway.clue for giveaway in audit.classifier.giveaways[:2]]
        sentences.append(f"What gives them away most is {', and then '.join(clues)}.")
    sentences += [
        # Two significant digits would print 100 as 1e+02.
        f"{100 * share:.2g} % of their rows {_RULES[kind]}.".replace("1e+02", "100")
        for kind, share in audit.broken.items()
        if share > 0
    ]
    if _COPYING <= ratio < _CLOSE:
        sentences.append(
            f"They lie close to the real data, at {percent(ratio)} of the distance that other real "
            "windows keep, and may be partly copied."
        )
    elif ratio >= _CLOSE and not has_members:
        sentences.append("They are not copies.")
    return sentences


def _measures(metrics: dict[str, Any]) -> pd.DataFrame:
    rows = {
        "The judge's score": metrics["tree_score"],
        "Distance to the nearest real window (a copy has 0)": {
            "synthetic": metrics["nearest_ratio"],
            "real": 1.0,
        },
        "Distance between windows (a collapse has 0)": {
            "synthetic": metrics["variety"],
            "real": 1.0,
        },
        "Train on these, test on real: RMSE in sds": metrics["transfer_rmse"],
        "Tails: the 99.5 % move over the mean move": metrics["tail_weight"],
        "Volatility clustering: mean ACF of move sizes": metrics["clustering"],
    }
    if "correlation_error" in metrics:
        rows["Correlation of moves: mean error"] = metrics["correlation_error"]
    for kind, share in metrics["broken_rules"].items():
        rows[f"Share of rows that {_RULES[kind]}"] = {"synthetic": share, "real": 0.0}
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.loc[list(rows)].dropna(axis=1, how="all").round(3)


def giveaway_table(giveaways: list[Giveaway]) -> pd.DataFrame:
    def spread(quantiles: list[float]) -> str:
        low, median, high = (number(float(f"{value:.3g}")) for value in quantiles)
        return f"{median} ({low} to {high})"

    rows = {
        each.clue[0].upper() + each.clue[1:]: [
            percent(each.share),
            spread(each.synthetic),
            spread(each.real),
        ]
        for each in giveaways
    }
    return pd.DataFrame(rows.values(), list(rows), ["share", "synthetic", "real"])
