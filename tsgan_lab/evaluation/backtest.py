"""The rolling backtest: draw from many origins, chunk by chunk, and score against what happened."""

import time
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from torchmetrics import Metric

from tsgan_lab import parallel
from tsgan_lab.data.dataset import Dataset
from tsgan_lab.evaluation import metrics as m
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.evaluation.panel_metrics import PAE, CrossCorrelationError
from tsgan_lab.evaluation.path_metrics import Crossing, PathQuestion
from tsgan_lab.evaluation.point_metrics import MAE, MAPE, MSE, RMSE
from tsgan_lab.evaluation.uncertainty import overlap_of, sad_error
from tsgan_lab.inference.questions import QUESTIONS

# Plain numbers, lists and dicts, as they go into metrics.json.
Scores = dict[str, Any]


class Forecaster(Protocol):
    """A `Predictor`, or anything else that draws like one, such as a known true process."""

    def chunks(self, origins: int, horizon: int, paths: int) -> Iterator[slice]: ...

    def draw(self, origins: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray: ...


@dataclass(frozen=True)
class Backtest:
    dataset: Dataset
    origins: np.ndarray
    horizon: int
    paths: int
    seed: int

    def truth(self, chunk: slice = slice(None)) -> np.ndarray:
        return self.dataset.frame.to_numpy()[self.origins[chunk, None] + np.arange(self.horizon)]

    def measure(self, predictor: Forecaster, metrics: Mapping[str, Metric]) -> Scores:
        """Ranks take turns at the chunks, and each chunk seeds itself, so any count agrees."""
        chunks = list(predictor.chunks(len(self.origins), self.horizon, self.paths))
        seconds = 0.0
        # A run that blows up is a result; and a rank may have had no chunk to update with.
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
        """The few scores that validation needs."""
        return self._finish(self.measure(predictor, self._brief_metrics()))

    def full(self, predictor: Forecaster) -> Scores:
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
        return self._finish(scores)

    def _brief_metrics(self) -> dict[str, Metric]:
        scale, origins = self.dataset.scale, len(self.origins)
        return {
            "crps": m.CRPS(),
            "crps_standardised": m.CRPS(scale),
            "coverage": m.Coverage(),
            "coverage_sad": m.CoverageSAD(),
            "spread_over_error": m.SpreadOverError(scale),
            "crps_standardised_by_origin": m.CRPSAlong(0, origins, scale),
            "coverage_by_origin": m.CoverageAlong(0, origins),
            "coverage_by_step": m.CoverageAlong(1, self.horizon),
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
            "crps_by_step": m.CRPSAlong(1, self.horizon),
        }
        for name, kind in {"rmse": RMSE, "mae": MAE, "mape": MAPE}.items():
            metrics |= {name: kind(), f"{name}_per_draw": kind(self.paths)}
        if frame.shape[1] > 1:
            metrics["pae_standardised"] = PAE(scale)
            metrics["cross_correlation_error"] = CrossCorrelationError(frame.shape[1])
            metrics["surprise_correlation_error"] = CrossCorrelationError(frame.shape[1], True)
            metrics["crps_of_sum"] = m.CRPSOfSum()
            metrics["crps_of_sum_standardised"] = m.CRPSOfSum(scale)
            metrics["crps_standardised_by_column"] = m.CRPSAlong(2, frame.shape[1], scale)
        if self.horizon > 1:
            metrics |= {name: PathQuestion(question) for name, question in QUESTIONS.items()}
            metrics["crossing"] = Crossing(crossing_level(self.dataset))
        return metrics

    def _finish(self, scores: Scores) -> Scores:
        by_origin = np.array(scores.pop("coverage_by_origin"))
        noise = sad_error(by_origin, overlap_of(self.origins, self.horizon))
        if self.horizon != self.dataset.horizon:
            del scores["crps_standardised_by_origin"]  # one figure a row would swamp the file
        levels = [f"coverage_{round(100 * level)}" for level in m.LEVELS]
        coverage = dict(zip(levels, scores.pop("coverage"), strict=True))
        return {"origins": len(self.origins), **coverage, "coverage_sad_error": noise, **scores}


def crossing_level(dataset: Dataset) -> np.ndarray:
    """The level whose crossing is backtested: each column's 90th percentile in training."""
    return dataset.train.quantile(0.9).to_numpy()
