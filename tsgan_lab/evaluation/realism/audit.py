"""Every measure of one set of synthetic windows against the real series."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tsgan_lab.data.rules import Rules
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.realism import traits
from tsgan_lab.evaluation.realism.cutting import MIN_STRETCHES, Cut, with_same_gaps
from tsgan_lab.evaluation.realism.judge import (
    LEAST_WINDOWS,
    ClassifierResult,
    can_judge,
    judge,
    judged_columns,
    real_against_real,
)

WINDOWS = 3000  # compared on each side by default; chosen by trial
_SAME_WINDOW = 1e-6  # a distance below this, in sds, is rounding error


@dataclass(frozen=True)
class Audit:
    """The results of `audit`. A side is "real", "synthetic" and perhaps "copula"."""

    columns: list[str]  # those that were judged
    windows: dict[str, np.ndarray]  # [window, step, column], in those columns
    classifier: ClassifierResult  # on the synthetic windows
    real_score: float  # the classifier's score for real windows against other real ones
    copula_score: float  # its score for the copula's windows; NaN without them
    nearest: dict[str, np.ndarray]  # distances to the nearest real window
    variety: float  # of the synthetic windows, over that of real ones
    transfer: dict[str, float]  # RMSE in sds on real windows, by the side that was learnt from
    broken: dict[str, float]  # the share of synthetic rows that break each kind of value rule

    @property
    def nearest_ratio(self) -> float:
        """About 1 for new windows, and 0 for copies. NaN if real windows repeat each other."""
        synthetic, real = np.median(self.nearest["synthetic"]), np.median(self.nearest["real"])
        return float(synthetic / real) if _SAME_WINDOW < real < np.inf else np.nan

    def metrics(self) -> dict[str, Any]:
        """The figures for `checks.realism` in metrics.json."""

        def by_side(trait: Callable[[np.ndarray], np.ndarray]) -> dict[str, float]:
            return {side: float(trait(windows).mean()) for side, windows in self.windows.items()}

        real = traits.move_correlations(self.windows["real"])
        metrics = {
            "tree_score": {
                "synthetic": self.classifier.score,
                "real": self.real_score,
                "copula": self.copula_score,
            },
            "giveaways": [asdict(giveaway) for giveaway in self.classifier.giveaways],
            "nearest_ratio": self.nearest_ratio,
            "variety": self.variety,
            "transfer_rmse": self.transfer,
            "broken_rules": self.broken,
            "tail_weight": by_side(traits.tail_weight),
            "clustering": by_side(traits.clustering),
        }
        if len(real):
            metrics["correlation_error"] = by_side(
                lambda w: abs(traits.move_correlations(w) - real)
            )
        return metrics


def real_windows(series: np.ndarray, length: int, most: int = WINDOWS) -> Cut:
    """Windows of series [member, row, column]. Raises `TsganError` if too few can be cut."""
    real = Cut.of(series, length, most)
    if not can_judge(real):
        raise TsganError(
            f"Judging needs windows of 3 steps or more, and for {length} steps about "
            f"{MIN_STRETCHES * length + LEAST_WINDOWS} real rows. "
            "Give more rows, or change the length."
        )
    return real


def audit(
    series: np.ndarray,
    real: Cut,
    synthetic: Cut,
    names: Sequence[str],
    rules: Rules,
    copula: np.ndarray | None,
) -> Audit:
    """Compare synthetic windows with real ones.

    Args:
        series: The real data [member, row, column], all of which is searched for copies.
        real: Windows of `series`, from `real_windows`.
        synthetic: The windows to judge, in the same columns and units.
        names: The names of the columns.
        rules: The value rules that the real data keeps.
        copula: The baseline's windows [window, step, column], if there are any.
    """
    broken = rules.broken(synthetic.windows)
    chosen = judged_columns(real.windows)
    columns, series = [names[column] for column in chosen], series[..., chosen]
    real, synthetic = (Cut(c.windows[..., chosen], c.stretches) for c in (real, synthetic))
    sides = dict(
        zip(("real", "synthetic"), with_same_gaps(real.windows, synthetic.windows), strict=True)
    )
    copula_score = np.nan
    if copula is not None:
        sides["copula"] = with_same_gaps(real.windows, copula[..., chosen])[1]
        copula_score = judge(real, Cut.independent(copula[..., chosen]), columns).score
    mean, sd = np.nanmean(series, (0, 1)), np.nanstd(series, (0, 1))

    def standardised(values: np.ndarray) -> np.ndarray:
        return (values - mean) / np.where(sd > 0, sd, 1.0)

    generated = standardised(with_same_gaps(synthetic.windows, synthetic.windows)[0])
    # One window of each stretch, since neighbours that overlap are alike without any collapse.
    disjoint = [
        windows[np.unique(cut.stretches[: len(windows)], return_index=True)[1]]
        for windows, cut in (
            (standardised(sides["synthetic"]), synthetic),
            (standardised(sides["real"]), real),
        )
    ]
    synthetic_variety, real_variety = (
        traits.variety(windows[: min(map(len, disjoint))]) for windows in disjoint
    )
    nearest = traits.nearest_distances(standardised(series), generated)
    transfer = traits.transfer_errors(Cut(standardised(real.windows), real.stretches), generated)
    return Audit(
        columns=columns,
        windows=sides,
        classifier=judge(real, synthetic, columns),
        real_score=real_against_real(real, columns),
        copula_score=copula_score,
        nearest=dict(zip(("synthetic", "real"), nearest, strict=True)),
        variety=synthetic_variety / real_variety if real_variety > 0 else np.nan,
        transfer=dict(zip(("synthetic", "real"), transfer, strict=True)),
        broken=broken,
    )
