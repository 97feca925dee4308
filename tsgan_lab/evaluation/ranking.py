"""Pool runs over seeds, rank them on validation, and judge on the test whether a lead is real."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from tsgan_lab.evaluation.uncertainty import overlap_of, paired_interval


@dataclass(frozen=True)
class Run:
    metrics: dict[str, Any]  # its metrics.json
    settings: dict[str, Any]  # by dotted key; those that bear on the result, less the seed


@dataclass
class Entry:
    """One model with one choice of settings."""

    model: str
    settings: dict[str, Any]
    baseline: bool
    runs: dict[int, dict[str, Any]] = field(default_factory=dict)  # metrics.json by seed

    def scores(self, split: str, key: str) -> np.ndarray:
        """[seed, …]. NaN stands for paths that blew up."""
        found = [run[split][self.model]["horizon"][key] for run in self.runs.values()]
        return np.array(found, dtype=float)

    @property
    def validation(self) -> float:
        mean = float(self.scores("validation", "crps_standardised").mean())
        return math.inf if math.isnan(mean) else mean


@dataclass(frozen=True)
class Contest:
    """Entries that were scored on the same values from the same origins, the best first."""

    entries: list[Entry]
    example: dict[str, Any]  # any one run's metrics.json

    @property
    def ranked(self) -> bool:
        """Without validation rows there is nothing to rank on but the test, which is never done."""
        return bool(self.example["origins"]["validation"])

    def gap(self, entry: Entry) -> "Gap | None":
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
    """From CRPS [seed, origin]. The interval allows for the luck of both origins and seeds."""
    unit = theirs.mean()
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all() and unit > 0):
        return None
    mean = ours.mean() - unit
    interval = paired_interval(ours.mean(0), theirs.mean(0), overlap)
    if interval is None:
        return Gap(mean / unit, None)
    seeds = _margin_of_seeds(ours.mean(1), theirs.mean(1))
    below, above = (math.hypot(end - mean, seeds) for end in interval)
    return Gap(mean / unit, ((mean - below) / unit, (mean + above) / unit))


def _margin_of_seeds(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Half of Welch's 95 % interval. A single seed shows no spread, so it adds none."""
    parts = [(s.var(ddof=1) / len(s), len(s) - 1) for s in (ours, theirs) if len(s) > 1]
    variance = sum(part for part, _ in parts)
    if variance == 0:
        return 0.0
    freedom = 1 / sum((part / variance) ** 2 / count for part, count in parts)
    return float(stats.t.ppf(0.975, freedom) * math.sqrt(variance))


def contests(runs: Iterable[Run]) -> list[Contest]:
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
    own = {_key([entry.model, shared_settings(entry.settings)]) for entry in entries.values()}
    # A trained baseline has as many steps as its run at most, so the longest run's is the fairest.
    for run in sorted(runs, key=lambda run: -run.settings.get("trainer.max_steps", 0)):
        shared = shared_settings(run.settings)
        for model in run.metrics["test"]:
            if _key([model, shared]) not in own:
                enter(run, model, shared, baseline=True)
    contest = Contest(list(entries.values()), runs[0].metrics)
    contest.entries.sort(key=lambda e: (e.validation if contest.ranked else e.baseline, e.model))
    return contest


def shared_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Those that a run's baselines have too."""
    return {k: v for k, v in settings.items() if k.startswith(("data.", "evaluation."))}


def differing_settings(entry: Entry, entries: Sequence[Entry]) -> dict[str, Any]:
    """Two models differ in nearly every key, so a model's keys are set against its own kind."""
    kin = [other for other in entries if other.model == entry.model and not other.baseline]
    shared, absent = shared_settings(entry.settings), object()
    return {
        key: value
        for key, value in entry.settings.items()
        if any(o.settings.get(key, absent) != value for o in (entries if key in shared else kin))
    }


def _key(value: object) -> str:
    return json.dumps(value, sort_keys=True)
