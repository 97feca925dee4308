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

# The mean and sd of a forecast come from n draws. Their error blurs the histograms by about 1 / √n
# sds, and by more for a noise with heavy tails, which must stay well below the width of a bin.
_REFERENCE_PATHS = 1024
_COMPARED_PATHS = 64  # further draws, whose errors are compared with the real one
_MAX_CELLS, _MIN_ORIGINS = 10_000, 300  # origins × columns limits the cost
_MIN_ROWS = 50  # with fewer test rows, the section is left out
_BIN_WIDTH = 0.1  # in sds; on few rows the bins are wider, so that they number about √rows
_USUAL_RANGE, _WIDEST_RANGE = 4.0, 10.0  # in sds; between these, the bins reach the real errors


def standardised_errors(
    forecaster: Forecaster, origins: np.ndarray, real: np.ndarray, column: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The errors of the `real` values [origin] and of draws, in sds of each one-step forecast.

    Other draws give the mean and sd, so the compared ones are as independent of those as the real
    value is.
    """
    paths, parts = _REFERENCE_PATHS + _COMPARED_PATHS, []
    for chunk in forecaster.chunks(len(origins), 1, paths):
        draws = forecaster.draw(origins[chunk], 1, paths, seed)[:, :, 0, column]
        reference, fake = np.split(draws, [_REFERENCE_PATHS])
        parts.append((np.vstack([real[chunk], fake]) - reference.mean(0)) / reference.std(0))
    errors = np.hstack(parts)
    errors = errors[:, np.isfinite(errors).all(0)]
    return errors[0], errors[1:].ravel()


def edges_for(real: np.ndarray) -> np.ndarray:
    """Bins for standardised errors, which also hold a rare and distant peak."""
    low, high = np.quantile(real, [0.001, 0.999])
    low, high = np.clip([-low, high], _USUAL_RANGE, _WIDEST_RANGE) * [-1, 1]
    bins = min((high - low) / _BIN_WIDTH, math.sqrt(len(real)))
    return np.linspace(low, high, round(bins) + 1)


@SECTIONS.register("one_step_noise")
def one_step_noise(evidence: Evidence) -> Section | None:
    dataset, column = evidence.dataset, evidence.lead_column
    max_origins = max(_MIN_ORIGINS, _MAX_CELLS // dataset.frame.shape[1])
    origins = spaced(dataset, dataset.validation_end, dataset.test_end, 1, max_origins)
    values = dataset.frame.to_numpy()[origins, column]
    pairs = {
        name: standardised_errors(model.on(dataset), origins, values, column, evidence.test.seed)
        for name, model in evidence.models.items()
        if name in (evidence.name, "gaussian_rnn")
    }
    rows = min(len(real) for real, _ in pairs.values())
    if rows < _MIN_ROWS:
        return None
    edges = edges_for(pairs[evidence.name][0])
    note = (
        f"One-step errors of {short(dataset.frame.columns[column])} on {rows:,} test "
        "rows, given the true history, each in sds of the model's own forecast. By chance alone a "
        f"perfect model would show a KL of up to about {(len(edges) - 2) / (2 * rows):.4f}."
    )
    metrics = {"kl": {name: binned_kl(*pair, edges) for name, pair in pairs.items()}}
    return Section("The shape of the noise", [note, noise_figure(pairs, edges, "error")], metrics)
