"""Every measure of one set of synthetic windows against the real series."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tsgan_lab.data.rules import Rules
from tsgan_lab.errors import TsganError
from tsgan_lab.evaluation.realism import traits
from tsgan_lab.evaluation.realism.cutting import Cut, with_same_gaps
from tsgan_lab.evaluation.realism.judge import (
    LEAST_WINDOWS,
    Judged,
    can_judge,
    judge,
    judged_columns,
    real_against_real,
)

WINDOWS = 3000


@dataclass(frozen=True)
class Audit:
    columns: list[str]  # those that were judged
    windows: dict[str, np.ndarray]  # "real", "synthetic" and perhaps "copula", in those columns
    judged: Judged
    real_score: float
    copula_score: float
    nearest: tuple[np.ndarray, np.ndarray]  # distances from synthetic windows, and from real ones
    variety: float  # over that of real windows
    transfer: tuple[float, float]  # RMSE in sds, having learnt from synthetic and from real windows
    broken: dict[str, float]  # shares of rows, by the kind of rule

    @property
    def nearest_ratio(self) -> float:
        """About 1 for new windows, and 0 for copies. NaN if real windows repeat each other."""
        synthetic, real = map(np.median, self.nearest)
        return float(synthetic / real) if 1e-6 < real < np.inf else np.nan

    def metrics(self) -> dict[str, Any]:
        def each(trait: Any) -> dict[str, float]:
            return {side: float(trait(windows).mean()) for side, windows in self.windows.items()}

        real = traits.move_correlations(self.windows["real"])
        metrics = {
            "tree_score": {
                "synthetic": self.judged.score,
                "real": self.real_score,
                "copula": self.copula_score,
            },
            "giveaways": [asdict(giveaway) for giveaway in self.judged.giveaways],
            "nearest_ratio": self.nearest_ratio,
            "variety": self.variety,
            "transfer_rmse": dict(zip(("synthetic", "real"), self.transfer, strict=True)),
            "broken_rules": self.broken,
            "tail_weight": each(traits.tail_weight),
            "clustering": each(traits.clustering),
        }
        if len(real):
            metrics["correlation_error"] = each(lambda w: abs(traits.move_correlations(w) - real))
        return metrics


def real_windows(series: np.ndarray, length: int, most: int = WINDOWS) -> Cut:
    real = Cut.of(series, length, most)
    if not can_judge(real):
        raise TsganError(
            f"Judging needs windows of 3 steps or more, and for {length} steps about "
            f"{12 * length + LEAST_WINDOWS} real rows. Give more rows, or change the length."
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
    """`real` are windows of series [member, row, column]."""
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

    def standard(values: np.ndarray) -> np.ndarray:
        return (values - mean) / np.where(sd > 0, sd, 1.0)

    own = standard(with_same_gaps(synthetic.windows, synthetic.windows)[0])
    # One window of each stretch, since neighbours that overlap are alike without any collapse.
    apart = [
        windows[np.unique(cut.stretches[: len(windows)], return_index=True)[1]]
        for windows, cut in (
            (standard(sides["synthetic"]), synthetic),
            (standard(sides["real"]), real),
        )
    ]
    ours, theirs = (traits.variety(windows[: min(map(len, apart))]) for windows in apart)
    return Audit(
        columns=columns,
        windows=sides,
        judged=judge(real, synthetic, columns),
        real_score=real_against_real(real, columns),
        copula_score=copula_score,
        nearest=traits.nearest_distances(standard(series), own),
        variety=ours / theirs if theirs > 0 else np.nan,
        transfer=traits.transfer_errors(Cut(standard(real.windows), real.stretches), own),
        broken=broken,
    )
