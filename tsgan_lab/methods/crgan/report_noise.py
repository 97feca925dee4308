"""Has a model learnt the shape of the noise? A check that needs no knowledge of the process."""

import math

import numpy as np

from tsgan_lab.evaluation.backtest import Forecaster
from tsgan_lab.evaluation.origins import spaced
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.noise import binned_kl, noise_figure
from tsgan_lab.report.plots import short
from tsgan_lab.report.sections import SECTIONS

_PATHS = 128  # of which half give the centre and the unit, so that the rest are as new as the truth
_MOST_CELLS, _FEWEST_ROWS = 5000, 50


def _errors(
    forecaster: Forecaster, evidence: Evidence, origins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    column = evidence.lead_column
    draws = forecaster.draw(origins, 1, _PATHS, evidence.test.seed)[:, :, 0, column]
    reference, fake = np.split(draws, 2)
    real = evidence.dataset.frame.to_numpy()[origins, column]
    errors = (np.vstack([real, fake]) - reference.mean(0)) / reference.std(0)
    errors = errors[:, np.isfinite(errors).all(0)]
    return errors[0], errors[1:].ravel()


@SECTIONS.register("one_step_noise")
def one_step_noise(evidence: Evidence) -> Section | None:
    dataset = evidence.dataset
    most = max(300, _MOST_CELLS // dataset.frame.shape[1])
    origins = spaced(dataset, dataset.validation_end, dataset.test_end, 1, most)
    pairs = {
        name: _errors(model.on(dataset), evidence, origins)
        for name, model in evidence.models.items()
        if name in (evidence.name, "gaussian_rnn")
    }
    rows = min(len(real) for real, _ in pairs.values())
    if rows < _FEWEST_ROWS:
        return None
    bins = min(40, round(math.sqrt(rows)))
    edges = np.linspace(-4, 4, bins + 1)
    note = (
        f"One-step errors of {short(dataset.frame.columns[evidence.lead_column])} on {rows:,} test "
        "rows, given the true history, each in sds of the model's own forecast. By chance alone a "
        f"perfect model would show a KL of up to about {(bins - 1) / (2 * rows):.4f}."
    )
    metrics = {"kl": {name: binned_kl(*pair, edges) for name, pair in pairs.items()}}
    return Section("The shape of the noise", [note, noise_figure(pairs, edges, "error")], metrics)
