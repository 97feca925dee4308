"""Sections that compare a model's synthetic windows with the rows that it learnt from."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.rules import Rules, find_rules
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.realism import timegan
from tsgan_lab.evaluation.realism.audit import WINDOWS, audit, real_windows
from tsgan_lab.evaluation.realism.cutting import Cut, by_member, closed
from tsgan_lab.evaluation.realism.rival import RIVAL, rival_windows
from tsgan_lab.inference.model import Model
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.realism.words import TITLE, realism_section
from tsgan_lab.report.sections import SECTIONS

# These bound the time that the sections take.
_MAX_CELLS = 3_000_000  # windows × steps × columns a side
_MIN_WINDOWS = 300  # however wide or long they are
_BENCHMARK_WINDOWS = 20_000  # a side, for TimeGAN's scores


@SECTIONS.register("realism")
def realism(
    evidence: Evidence, windows: PositiveInt = WINDOWS, length: PositiveInt | None = None
) -> Section:
    """The realism report, on up to `windows` windows of `length` steps (default: the horizon)."""
    dataset, fitted = _learnt_dataset(evidence), evidence.model
    series = by_member(dataset.train.to_numpy(), len(dataset.value_names))
    length = length or dataset.horizon
    count = min(windows, max(_MIN_WINDOWS, _MAX_CELLS // (length * series.shape[2])))
    try:
        real = real_windows(series, length, count)
        drawn = Model(fitted).windows(len(real), length, evidence.test.seed).samples
    except TsganError as error:
        return Section(TITLE, [f"The checks were left out. {error}"], {"skipped": str(error)})
    if not np.isfinite(drawn).all():
        verdict = [f"The windows of {fitted.name} blew up. Do not use them."]
        return Section(TITLE, [], {"blew_up": True}, verdict=verdict)
    copula = None if fitted.name == RIVAL else rival_windows(dataset, len(real), length)
    rules = fitted.preprocessor.rules or rules_of(dataset)
    found = audit(series, real, Cut.independent(drawn), dataset.value_names, rules, copula)
    section = realism_section(found, fitted.name, dataset.collection is not None)
    if edges := [edge for _, edge in evidence.curves.get("validation/realism", [])]:
        section.metrics["validation"] = np.fmin.reduce(edges)  # what a sweep minimises
    return section


@SECTIONS.register("timegan_scores")
def timegan_scores(evidence: Evidence, repeats: PositiveInt = 1, effort: float = 1.0) -> Section:
    """The scores of Yoon et al. 2019, averaged over `repeats` seeds.

    `effort` scales the paper's numbers of updates, for a quick look.
    """
    dataset = _learnt_dataset(evidence)
    series, length = by_member(dataset.train.to_numpy(), len(dataset.value_names)), dataset.horizon
    every = np.lib.stride_tricks.sliding_window_view(series, length, axis=1).swapaxes(2, 3)
    # Windows with an observed value in both their first and their last row.
    usable = np.argwhere(~np.isnan(every[:, :, [0, -1]]).all(3).any(2))
    member, start = np.random.default_rng(0).permutation(usable)[:_BENCHMARK_WINDOWS].T
    real = closed(every[member, start])
    drawn = Model(evidence.model).windows(len(real), length, evidence.test.seed).samples
    measures = {
        "discriminative": (timegan.discriminative_score, timegan.DISCRIMINATIVE_STEPS),
        "predictive": (timegan.predictive_score, timegan.PREDICTIVE_STEPS),
    }
    scores = {
        name: [score(real, drawn, seed, max(1, int(effort * steps))) for seed in range(repeats)]
        for name, (score, steps) in measures.items()
    }
    note = (
        f"The measures of Yoon et al. 2019, on {len(real):,} windows a side; lower is better. "
        "The first is a small GRU's accuracy less 0.5 at telling them apart, and the second its "
        "error on real windows after learning from synthetic ones. Both are too weak to rank good "
        "models."
    )
    table = pd.DataFrame(scores).agg(["mean", "min", "max"] if repeats > 1 else ["mean"]).T
    return Section(
        "TimeGAN's scores", [note, table], {name: float(np.mean(s)) for name, s in scores.items()}
    )


def rules_of(dataset: Dataset) -> Rules:
    """The value rules that the dataset's training rows keep."""
    return find_rules(dataset.train.to_numpy(), dataset.value_names, seasons=dataset.seasons)


def _learnt_dataset(evidence: Evidence) -> Dataset:
    """The dataset, with every row that the model learnt from as a training row.

    Data that starts at another time is not the model's own, and all of its rows are used.
    """
    dataset, fitted = evidence.whole or evidence.dataset, evidence.model
    own = fitted.preprocessor.grid.positions(dataset.frame.index[:2])[0] == 0
    end = max(fitted.learnt_rows, fitted.preprocessor.grid.rows) if own else len(dataset.frame)
    return replace(dataset.training_until(min(end, len(dataset.frame))), seed=evidence.test.seed)
