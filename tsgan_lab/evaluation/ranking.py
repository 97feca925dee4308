"""Pool runs over seeds, rank them on validation, and check on the test rows if a lead is real."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsgan_lab.evaluation.uncertainty import Variance, margin_of, overlap_of, variance_over_origins


@dataclass(frozen=True)
class Run:
    metrics: dict[str, Any]  # its metrics.json
    settings: dict[str, Any]  # by dotted key: those that affect the result, except the seed


@dataclass
class Entry:
    """One row of a ranking: a model with one choice of settings, run with one or more seeds."""

    model: str
    settings: dict[str, Any]
    baseline: bool
    runs: dict[int, dict[str, Any]] = field(default_factory=dict)  # metrics.json by seed

    def scores(self, split: str, key: str) -> np.ndarray:
        """A full-horizon score of each run, [seed, …].

        It is NaN where the paths blew up, and on validation rows that the model has learnt.
        """
        scored = (run[split].get(self.model) for run in self.runs.values())
        found = [scores and scores["horizon"][key] for scores in scored]
        return np.array(found, dtype=float)

    @property
    def validation_crps(self) -> float:
        """What entries are ranked by: the standardised validation CRPS, averaged over seeds."""
        mean = float(self.scores("validation", "crps_standardised").mean())
        return math.inf if math.isnan(mean) else mean


@dataclass(frozen=True)
class Contest:
    """Entries that were scored on the same values from the same origins, the best first."""

    entries: list[Entry]
    example: dict[str, Any]  # any one run's metrics.json

    @property
    def ranked(self) -> bool:
        """False without validation rows, since entries are never ranked on the test."""
        return bool(self.example["origins"]["validation"])

    def gap(self, entry: Entry) -> "Gap | None":
        """The entry's test CRPS against that of the first entry."""
        overlap = overlap_of(self.example["origins"]["test"], self.example["data"]["horizon"])
        ours, theirs = (
            each.scores("test", "crps_standardised_by_origin") for each in (entry, self.entries[0])
        )
        return paired_gap(ours, theirs, overlap)


@dataclass(frozen=True)
class Gap:
    """How much higher one CRPS is than another, as a share of that other."""

    mean: float
    interval: tuple[float, float] | None  # 95 %; None on too few origins


def paired_gap(ours: np.ndarray, theirs: np.ndarray, overlap: float) -> Gap | None:
    """The gap between two tables of CRPS [seed, origin]. None if a score is not finite.

    The interval is Welch's, over three sources of error: the origins, and each side's seeds.
    A single seed shows no spread, so it adds none.
    """
    reference = theirs.mean()
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all() and reference > 0):
        return None
    mean = ours.mean() / reference - 1
    over_origins = variance_over_origins(ours.mean(0) - theirs.mean(0), overlap)
    if over_origins is None:
        return Gap(mean, None)
    over_seeds = [
        Variance(side.mean(1).var(ddof=1) / len(side), len(side) - 1)
        for side in (ours, theirs)
        if len(side) > 1
    ]
    margin = margin_of([over_origins, *over_seeds]) / reference
    return Gap(mean, (mean - margin, mean + margin))


def contests(runs: Iterable[Run]) -> list[Contest]:
    """One ranking for each group of runs with the same data, horizon, split and origins."""
    alike: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        data = run.metrics["data"]
        scored = [data[key] for key in ("fingerprint", "horizon", "train_end")]
        alike[_key([scored, run.metrics["origins"]])].append(run)
    return [_contest(group) for group in alike.values()]


def _contest(runs: Sequence[Run]) -> Contest:
    entries: dict[str, Entry] = {}

    def enter(run: Run, model: str, settings: dict[str, Any], baseline: bool) -> None:
        entry = entries.setdefault(_key([model, settings]), Entry(model, settings, baseline))
        # The same seed again is a repeat, and no further evidence.
        entry.runs.setdefault(run.metrics["run"]["seed"], run.metrics)

    for run in runs:
        enter(run, run.metrics["run"]["model"], run.settings, baseline=False)
    # A model that has a run of its own is not listed again as another run's baseline.
    own = {_key([entry.model, shared_settings(entry.settings)]) for entry in entries.values()}
    # A trained baseline has as many steps as its run at most, so the longest run's is the fairest.
    for run in sorted(runs, key=lambda run: -run.settings.get("trainer.max_steps", 0)):
        shared = shared_settings(run.settings)
        for model in run.metrics["test"]:
            if _key([model, shared]) not in own:
                enter(run, model, shared, baseline=True)
    contest = Contest(list(entries.values()), runs[0].metrics)
    contest.entries.sort(
        key=lambda e: (e.validation_crps if contest.ranked else e.baseline, e.model)
    )
    return contest


def shared_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that a run shares with its baselines."""
    return {k: v for k, v in settings.items() if k.startswith(("data.", "evaluation."))}


def differing_settings(entry: Entry, entries: Sequence[Entry]) -> dict[str, Any]:
    """The entry's settings in which some other entry differs.

    Two models differ in nearly every key, so a model's own keys are compared only among entries
    of that model. Shared settings are compared among all entries.
    """
    same_model = [other for other in entries if other.model == entry.model and not other.baseline]
    shared, absent = shared_settings(entry.settings), object()
    return {
        key: value
        for key, value in entry.settings.items()
        if any(
            o.settings.get(key, absent) != value for o in (entries if key in shared else same_model)
        )
    }


def _key(value: object) -> str:
    return json.dumps(value, sort_keys=True)
