"""The rolling-origin backtest: sample paths from many origins, and score them on the truth."""

import time
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd
from torchmetrics import Metric

from tsgan_lab import parallel
from tsgan_lab.data.dataset import Dataset
from tsgan_lab.evaluation import metrics as m
from tsgan_lab.evaluation.outcome import LEVELS, Outcome
from tsgan_lab.evaluation.panel_metrics import PAE, CrossCorrelationError
from tsgan_lab.evaluation.path_metrics import Crossing, PathQuestion
from tsgan_lab.evaluation.point_metrics import MAE, MAPE, MSE, RMSE
from tsgan_lab.evaluation.totals import Total, total_names
from tsgan_lab.evaluation.uncertainty import overlap_of, sad_error
from tsgan_lab.inference.forecast import Forecast
from tsgan_lab.inference.questions import QUESTIONS

# Plain numbers, lists and dicts, as they go into metrics.json.
Scores = dict[str, Any]

_CROSSING_QUANTILE = 0.9  # of the training rows: the level whose crossing is scored


class Forecaster(Protocol):
    """A `Predictor`, or anything else that draws like one, such as a known true process."""

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]: ...

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray: ...


@dataclass(frozen=True)
class Recorder:
    """A forecaster that keeps what it draws, so that the scored paths can be written out."""

    forecaster: Forecaster
    samples: dict[int, np.ndarray] = field(default_factory=dict)  # [path, step, column] by origin

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]:
        return self.forecaster.chunks(origins, horizon, paths)

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray:
        samples = self.forecaster.draw(origins, horizon, paths, seed)
        self.samples.update(zip(origins.tolist(), samples.swapaxes(0, 1), strict=True))
        return samples

    def to_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns `origin` (the first step's time), `path`, `time`, then those of `frame`."""
        tables = []
        for origin, samples in self.samples.items():
            times = frame.index[origin : origin + samples.shape[1]]
            table = Forecast(samples, times, list(frame)).to_frame()
            table.insert(0, "origin", times[:1].repeat(len(table)), allow_duplicates=True)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class Backtest:
    """Where and how forecasts are drawn, so that every model is scored on the same task.

    Attributes:
        dataset: The series that gives both the histories and the truth.
        origins: Row numbers [origin]. A forecast reads the rows before its origin, and its first
            step is the origin's own row.
        horizon: The number of steps in each path.
        paths: The number of paths drawn from each origin.
        seed: The seed of those draws.
    """

    dataset: Dataset
    origins: np.ndarray
    horizon: int
    paths: int
    seed: int

    def truth(self, chunk: slice = slice(None)) -> np.ndarray:
        """The real values [origin, step, column] of `origins[chunk]`, with NaN for gaps."""
        return self.dataset.frame.to_numpy()[self.origins[chunk, None] + np.arange(self.horizon)]

    def measure(self, predictor: Forecaster, metrics: Mapping[str, Metric]) -> Scores:
        """Compute `metrics` on the predictor's draws, and add the seconds spent as `sampling_s`.

        The ranks share out the chunks of origins. Each chunk has its own seed, so the scores do
        not depend on the number of ranks.
        """
        chunks = list(predictor.chunks(len(self.origins), self.horizon, self.paths))
        seconds = 0.0
        # Paths that overflow are scored without warnings, and a rank may get no chunk at all.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The ``compute`` method")
            for chunk in chunks[parallel.rank() :: parallel.world_size()]:
                started = time.perf_counter()
                samples = predictor.draw(self.origins[chunk], self.horizon, self.paths, self.seed)
                seconds += time.perf_counter() - started
                outcome = Outcome(samples, self.truth(chunk), chunk)
                for metric in metrics.values():
                    metric.update(outcome)
            scores = {name: metric.compute() for name, metric in metrics.items()}
        for name, metric in metrics.items():  # torchmetrics squeezes a list of one to a scalar
            if isinstance(metric, m.CRPSAlong):
                scores[name] = scores[name].reshape(-1)
        return {name: score.tolist() for name, score in scores.items()} | {"sampling_s": seconds}

    def brief(self, predictor: Forecaster) -> Scores:
        """CRPS, coverage and spread: the cheap scores that validation needs."""
        return self._finish(self.measure(predictor, self._brief_metrics()))

    def full(self, predictor: Forecaster) -> Scores:
        """Every score that docs/scores.md lists."""
        scores = self.measure(predictor, self._brief_metrics() | self._other_metrics())
        with np.errstate(all="ignore"):
            for name in ("rmse", "mae", "mape"):
                draws = scores[f"{name}_per_draw"]
                scores[f"{name}_per_draw"] = {"mean": np.mean(draws), "sd": np.std(draws, ddof=1)}
        if self.horizon > 1:
            fields = {**dict.fromkeys(QUESTIONS, PathQuestion.FIELDS), "crossing": Crossing.FIELDS}
            scores["questions"] = {
                name: dict(zip(keys, scores.pop(name), strict=True))
                for name, keys in fields.items()
            }
        if names := total_names(self.dataset):
            scores["totals"] = {
                name: dict(zip(Total.FIELDS, row, strict=True))
                for name, row in zip(names, scores["totals"], strict=True)
            }
        return self._finish(scores)

    def _brief_metrics(self) -> dict[str, Metric]:
        scale, origins = self.dataset.scale, len(self.origins)
        return {
            "crps": m.CRPS(),
            "crps_standardised": m.CRPS(scale),
            "coverage": m.Coverage(),
            "coverage_sad": m.CoverageSAD(),
            "spread_over_error": m.SpreadOverError(scale),
            "crps_standardised_by_origin": m.CRPSAlong(m.ORIGIN_AXIS, origins, scale),
            "coverage_by_origin": m.CoverageAlong(m.ORIGIN_AXIS, origins),
            "coverage_by_step": m.CoverageAlong(m.STEP_AXIS, self.horizon),
        }

    def _other_metrics(self) -> dict[str, Metric]:
        frame, scale = self.dataset.frame, self.dataset.scale
        scored = frame.iloc[self.origins[0] : self.origins[-1] + self.horizon]
        metrics: dict[str, Metric] = {
            "energy": m.EnergyScore(),
            "variogram": m.VariogramScore(),
            "pinball": m.Pinball(),
            "width_90": m.IntervalWidth(),
            "histogram_kl": m.HistogramKL(scored.min().to_numpy(), scored.max().to_numpy()),
            "mse_standardised": MSE(scale=scale),
            "crps_by_step": m.CRPSAlong(m.STEP_AXIS, self.horizon),
        }
        for name, kind in {"rmse": RMSE, "mae": MAE, "mape": MAPE}.items():
            metrics |= {name: kind(), f"{name}_per_draw": kind(self.paths)}
        if (columns := frame.shape[1]) > 1:
            metrics |= {
                "pae_standardised": PAE(scale),
                "cross_correlation_error": CrossCorrelationError(columns),
                "surprise_correlation_error": CrossCorrelationError(columns, of_residuals=True),
                "crps_of_sum": m.CRPSOfSum(),
                "crps_of_sum_standardised": m.CRPSOfSum(scale),
                "crps_standardised_by_column": m.CRPSAlong(m.COLUMN_AXIS, columns, scale),
            }
        if names := total_names(self.dataset):
            metrics["totals"] = Total(len(names))
        if self.horizon > 1:
            metrics |= {name: PathQuestion(question) for name, question in QUESTIONS.items()}
            metrics["crossing"] = Crossing(crossing_level(self.dataset))
        return metrics

    def _finish(self, scores: Scores) -> Scores:
        """Give each level's coverage a key of its own, and add the sampling error of SAD."""
        by_origin = np.array(scores.pop("coverage_by_origin"))
        error = sad_error(by_origin, overlap_of(self.origins, self.horizon))
        if self.horizon != self.dataset.horizon:
            del scores["crps_standardised_by_origin"]  # too long for the one-step backtest
        levels = [f"coverage_{round(100 * level)}" for level in LEVELS]
        coverage = dict(zip(levels, scores.pop("coverage"), strict=True))
        return {"origins": len(self.origins), **coverage, "coverage_sad_error": error, **scores}


def crossing_level(dataset: Dataset) -> np.ndarray:
    """The level whose crossing is backtested: each column's 90th percentile in training."""
    return dataset.train.quantile(_CROSSING_QUANTILE).to_numpy()
