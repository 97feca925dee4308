"""For simulated data: the true process's own scores, and the noise that each model recovers."""

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.data.sources.bigaussian_ar1 import COEFFICIENT
from tsgan_lab.evaluation.backtest import Forecaster
from tsgan_lab.evaluation.true_process import true_process_of
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.noise import binned_kl, noise_figure
from tsgan_lab.report.sections import SECTIONS

NOISE_EDGES = np.linspace(-1.3, 1.3, 53)  # bins of width 0.05
_NOISE_ORIGINS, _NOISE_PATHS, _NOISE_STEPS = 50, 20, 200  # 1000 free runs in all
_SHOWN = {"crps": "CRPS", "coverage_sad": "SAD", "coverage_sad_error": "its sampling error"}


def recovered_noise(
    forecaster: Forecaster, dataset: Dataset, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The noise of the bi-Gaussian AR(1) in the test rows, and in the forecaster's free runs.

    Each is x(t + 1) − 0.8 x(t), flattened (Yeo, Li and Gifford 2022, equation 41).
    """
    origins = np.linspace(dataset.validation_end, dataset.test_end - 1, _NOISE_ORIGINS).astype(int)
    runs = forecaster.draw(origins, _NOISE_STEPS, _NOISE_PATHS, seed)[..., 0]
    real, fake = (x[..., 1:] - COEFFICIENT * x[..., :-1] for x in (dataset.test.to_numpy().T, runs))
    return real.ravel(), fake.ravel()


def final_loss_ratio(curves: dict[str, list[tuple[int, float]]]) -> float | None:
    """The MMD term over the generator's own loss (equation 43), in the last eighth of training."""
    ratios = [ratio for _, ratio in curves.get("generator/mmd_loss_ratio", [])]
    return float(np.mean(ratios[len(ratios) * 7 // 8 :])) if ratios else None


@SECTIONS.register("true_process")
def true_process(evidence: Evidence, seed: NonNegativeInt) -> Section | None:
    """None unless the process is known. `seed` is the seed that the data was simulated with."""
    dataset, process = evidence.dataset, true_process_of(evidence.dataset, seed)
    if process is None:
        return None
    floor = evidence.test.brief(process)
    scores = {name: each["horizon"] for name, each in evidence.scores.items()}
    table = pd.DataFrame(scores | {process.label: floor}).T[list(_SHOWN)].astype(float)
    note = "The simulator itself, scored on the same origins. A model can beat it only by chance."
    metrics = {key: floor[key] for key in _SHOWN}
    section = Section("The true process", [note, table.rename(columns=_SHOWN)], metrics)
    if dataset.settings.name == "bigaussian_ar1":
        forecasters: dict[str, Forecaster] = {
            name: model.on(dataset) for name, model in evidence.models.items()
        }
        noises = {
            name: recovered_noise(forecaster, dataset, evidence.test.seed)
            for name, forecaster in (forecasters | {"true_process": process}).items()
        }
        metrics["noise_kl"] = {name: binned_kl(*pair, NOISE_EDGES) for name, pair in noises.items()}
        if (ratio := final_loss_ratio(evidence.curves)) is not None:
            metrics["mmd_loss_ratio"] = ratio
        section.blocks += [
            f"The noise recovered from {_NOISE_ORIGINS * _NOISE_PATHS} free runs of "
            f"{_NOISE_STEPS} steps, against that of the test rows.",
            noise_figure(noises, NOISE_EDGES, "x(t + 1) − 0.8 x(t)"),
        ]
    return section
