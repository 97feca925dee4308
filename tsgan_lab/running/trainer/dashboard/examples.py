"""Real windows beside generated ones, with the same rows and noise at every validation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.realism.cutting import Cut, by_member
from tsgan_lab.inference.predictor import Predictor
from tsgan_lab.inference.windows import WindowSampler, draw_windows
from tsgan_lab.report.plots import first_row_shown
from tsgan_lab.running.assembly import TrainingSetup

# These sizes bound the cost, and were chosen by trial.
_ORIGINS, _WINDOWS, _FAN_PATHS = 40, 100, 60
_MAX_COLUMNS = 16
_MIN_STEPS = 12  # a shorter horizon would show too few moves and lags


@dataclass(frozen=True)
class Fan:
    index: pd.Index  # [step]
    samples: np.ndarray  # [path, step]
    real: pd.Series  # with some history


@dataclass(frozen=True)
class Examples:
    """Windows [window, step, column] in the data's units, with NaN for gaps."""

    real: np.ndarray
    generated: np.ndarray
    name: str  # of the first column, which is the one that is plotted
    fan: Fan | None  # None for a model that draws windows without a history

    def standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """Both sides, less each column's real mean and over its real sd."""
        mean, sd = np.nanmean(self.real, (0, 1)), np.nanstd(self.real, (0, 1))
        sd = np.where(sd > 0, sd, 1.0)
        return (self.real - mean) / sd, (self.generated - mean) / sd

    def pools(self) -> dict[tuple[str, str], np.ndarray]:
        """The finite values and moves, by (chart, line). Several columns are standardised."""
        sides = self.standardised() if self.real.shape[2] > 1 else (self.real, self.generated)
        pools = {}
        for line, windows in zip(("real", "generator"), sides, strict=True):
            for chart, cells in (("4 values", windows), ("5 moves", np.diff(windows, axis=1))):
                # TensorBoard's pages hold float32.
                if (finite := cells[np.isfinite(cells.astype(np.float32))]).size:
                    pools[chart, line] = finite
        return pools


def draw_examples(setup: TrainingSetup, predictor: Predictor) -> Examples | None:
    """Windows from a window model, or else forecasts of the validation rows, if there are any.

    `predictor` holds the generator, on the data of `setup.for_validation()`.
    """
    if isinstance(predictor.sampler, WindowSampler):
        return _windows(setup, predictor.sampler)
    settings, dataset = setup.settings, setup.for_validation().dataset
    length = max(
        dataset.horizon, min(_MIN_STEPS, (dataset.validation_end - dataset.train_end) // 2)
    )
    origins = settings.evaluation.validation_origins(dataset, length, _ORIGINS)
    if len(origins) == 0:
        return None
    real = Backtest(dataset, origins, length, 1, settings.seed).truth()
    drawn = predictor.draw(origins, length, 1, settings.seed)[0]
    generated = np.where(np.isnan(real), np.nan, drawn)
    columns = _fullest_columns(real)
    origin, shown = int(origins[len(origins) // 2]), columns[0]
    fan = Fan(
        dataset.frame.index[origin : origin + length],
        predictor.draw(np.array([origin]), length, _FAN_PATHS, settings.seed)[:, 0, :, shown],
        dataset.frame.iloc[first_row_shown(origin, length) : origin + length, shown],
    )
    return Examples(real[..., columns], generated[..., columns], dataset.frame.columns[shown], fan)


def _windows(setup: TrainingSetup, sampler: WindowSampler) -> Examples | None:
    fitted, dataset = replace(setup.fitted, sampler=sampler), setup.dataset
    learnt = by_member(dataset.frame.to_numpy()[: fitted.learnt_rows], len(dataset.value_names))
    real = Cut.of(learnt, dataset.horizon, _WINDOWS).windows
    if len(real) == 0:
        return None
    generated = draw_windows(fitted, len(real), dataset.horizon, setup.settings.seed).samples
    columns = _fullest_columns(real)
    name = dataset.value_names[columns[0]]
    return Examples(real[..., columns], generated[..., columns], name, None)


def _fullest_columns(real: np.ndarray) -> np.ndarray:
    """The columns with the fewest gaps, the fullest first."""
    return np.argsort(np.isnan(real).sum((0, 1)), kind="stable")[:_MAX_COLUMNS]


def pooled_acf(windows: np.ndarray, lags: int) -> np.ndarray:
    """The ACF [lag] from lag 1, of windows [window, step, column], as a mean over the columns.

    With x centred on the mean of all windows, ACF(k) = mean(x_t · x_{t+k}) / mean(x_t²). Pairs lie
    within one window, and those with a gap are left out.
    """
    centred = windows - np.nanmean(windows, (0, 1))
    products = [np.nanmean(centred[:, k:] * centred[:, :-k], (0, 1)) for k in range(1, lags + 1)]
    return np.nanmean(np.array(products) / np.nanmean(centred**2, (0, 1)), 1)
