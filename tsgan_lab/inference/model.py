"""The fitted model that users hold."""

import logging
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from tsgan_lab.data.features import check_future_covariates
from tsgan_lab.data.grid import extended_back, index_after
from tsgan_lab.data.reading import Source
from tsgan_lab.errors import TsganError
from tsgan_lab.inference import blow_up, storage
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.forecast import Forecast
from tsgan_lab.inference.inputs import read_for, separate
from tsgan_lab.inference.predictor import Predictor, check_memory
from tsgan_lab.registry import check_settings

log = logging.getLogger(__name__)


class Model:
    """Made by `tsgan_lab.fit` or `tsgan_lab.load`. It owns its transforms and its calendar."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        return f"Model({self.name}, {len(self.columns)} columns, horizon {self.horizon})"

    @property
    def name(self) -> str:
        return self._fitted.name

    @property
    def columns(self) -> list[str]:
        return list(self._fitted.encoder.columns)

    @property
    def horizon(self) -> int:
        """The horizon that it was trained for. It can draw any other."""
        return self._fitted.sampler.shape.horizon

    @property
    def context(self) -> int:
        """How many rows of history it reads."""
        return self._fitted.context

    def save(self, folder: str | os.PathLike[str]) -> None:
        storage.save(self._fitted, Path(folder).expanduser())

    def forecast(
        self,
        history: Source | None = None,
        horizon: int | None = None,
        paths: int = 100,
        seed: int = 0,
        covariates: Source | None = None,
    ) -> Forecast:
        """Paths from the end of `history`, by default from the end of the data it was fitted on.

        Covariates are columns of `history`, which may run on with the forecast columns empty, or
        of the separate table `covariates`.
        """
        horizon = self.horizon if horizon is None else horizon
        check_settings(_request, {"horizon": horizon, "paths": paths, "seed": seed}, "")
        frame, predictor = self._prepare(history, covariates, horizon, paths)
        predictor = replace(predictor, spread=self._fitted.spread)
        samples = predictor.draw(np.array([len(frame)]), horizon, paths, seed)[:, 0]
        return self._sound_forecast(samples, frame, frame.iloc[-2 * max(horizon, 12) :])

    def simulate(
        self, length: int, paths: int = 1, seed: int = 0, covariates: Source | None = None
    ) -> Forecast:
        """Synthetic series, dated from the end of the data it was fitted on. Never calibrated."""
        check_settings(_request, {"length": length, "paths": paths, "seed": seed}, "")
        frame, predictor = self._prepare(None, covariates, length, paths)
        return self._sound_forecast(
            predictor.simulate(len(frame), length, paths, seed), frame, None
        )

    def _prepare(
        self, history: Source | None, covariates: Source | None, steps: int, paths: int
    ) -> tuple[pd.DataFrame, Predictor]:
        fitted = self._fitted
        check_memory(paths, steps, len(self.columns))
        table = fitted.tail if history is None else read_for(fitted, history)
        frame, extra = separate(fitted, table, covariates)
        if len(frame) < fitted.sampler.least_context:
            raise TsganError(
                f"The history has {len(frame)} rows, and this model needs at least "
                f"{fitted.sampler.least_context}. Give a longer history."
            )
        if len(frame) < fitted.sampler.context:
            log.warning(
                "The history has %d rows, and this model reads %d. More would forecast better.",
                len(frame),
                fitted.sampler.context,
            )
            # The absent rows are gaps, but they have their own place in the calendar.
            frame = frame.reindex(extended_back(frame.index, fitted.sampler.context - len(frame)))
        if frame.isna().all().any():
            name = frame.columns[frame.isna().all()][0]
            raise TsganError(f"The history of {name!r} is all gaps. Give one with observed values.")
        if frame.iloc[-1].isna().all():
            last = frame.last_valid_index()
            log.warning("The history ends in gaps: its last value is at %s.", last)
        known = extra[list(fitted.covariates[: len(fitted.encoder.known_covariates)])]
        check_future_covariates(known, index_after(frame.index, steps))
        return frame, Predictor.on(fitted.sampler, fitted.encoder, frame, extra, steps)

    def _sound_forecast(
        self, samples: np.ndarray, frame: pd.DataFrame, shown: pd.DataFrame | None
    ) -> Forecast:
        seen = np.concatenate([self._fitted.encoder.train_range, frame.to_numpy()])
        strays = blow_up.overshoot(samples, seen)
        name, worst = frame.columns[strays.argmax()], strays.max()
        if worst > blow_up.BLOWN_UP:
            raise TsganError(
                f"The paths of {name!r} blew up within {samples.shape[1]} steps. Ask for fewer "
                "steps, train for longer, or pick another model."
            )
        if worst > blow_up.SUSPECT:
            log.warning(
                "The paths of %r stray %.0f times the data's range outside it. Do not trust them: "
                "ask for fewer steps, train for longer, or pick another model.",
                name,
                worst,
            )
        return Forecast(samples, index_after(frame.index, samples.shape[1]), list(frame), shown)


def load(folder: str | os.PathLike[str]) -> Model:
    """Open a model folder, or the model of a run folder. No stored code is run."""
    return Model(storage.load(Path(folder).expanduser()))


def _request(
    horizon: PositiveInt = 1,
    length: PositiveInt = 1,
    paths: PositiveInt = 1,
    seed: NonNegativeInt = 0,
) -> None:
    """The ranges of a request's numbers."""
