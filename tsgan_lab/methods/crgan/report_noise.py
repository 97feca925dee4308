"""Compares the distributions of real and generated one-step errors.

Yeo, Li and Gifford 2022 (figure 3) recover the noise with the known process. Here the errors are
taken from the model's own mean, so the check works on any data.
"""

import math

import numpy as np

from tsgan_lab.evaluation.backtest import Forecaster
from tsgan_lab.evaluation.origins import spaced
from tsgan_lab.report.evidence import Evidence, Section
from tsgan_lab.report.noise import binned_kl, noise_figure
from tsgan_lab.report.plots import short
from tsgan_lab.report.sections import SECTIONS

_PATHS = 128
_MAX_CELLS = 5000  # origins × columns; limits the cost
_MIN_ROWS = 50  # with fewer test rows, the section is left out


def _errors(
    forecaster: Forecaster, evidence: Evidence, origins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The real and the generated errors of the lead column, in sds of the forecast.

    Half of the draws give the mean and sd. The other half are then independent of those, as the
    real value is.
    """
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
    max_origins = max(300, _MAX_CELLS // dataset.frame.shape[1])
    origins = spaced(dataset, dataset.validation_end, dataset.test_end, 1, max_origins)
    pairs = {
        name: _errors(model.on(dataset), evidence, origins)
        for name, model in evidence.models.items()
        if name in (evidence.name, "gaussian_rnn")
    }
    rows = min(len(real) for real, _ in pairs.values())
    if rows < _MIN_ROWS:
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
