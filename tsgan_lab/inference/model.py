"""The fitted model that users hold."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from tsgan_lab.data.features import check_future_covariates
from tsgan_lab.data.grid import extended_back, index_after
from tsgan_lab.data.reading import Panel, Source
from tsgan_lab.errors import TsganError
from tsgan_lab.inference import blow_up, storage
from tsgan_lab.inference.cautions import check_history
from tsgan_lab.inference.devices import Device, find_device
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.forecast import Forecast
from tsgan_lab.inference.inputs import Attributes, gather_inputs
from tsgan_lab.inference.predictor import Predictor, check_memory
from tsgan_lab.inference.windows import Windows, WindowSampler, cut_windows, draw_windows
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
        return list(self._fitted.preprocessor.columns)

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
        history: Source | Panel | None = None,
        horizon: int | None = None,
        paths: int = 100,
        seed: int = 0,
        covariates: Source | None = None,
        attributes: Attributes | None = None,
        device: Device | None = None,
    ) -> Forecast:
        """Paths from the end of `history`, by default from the end of the data it was fitted on.

        Covariates are columns of `history`, which may run on with the forecast columns empty, or
        of the separate table `covariates`. A collection's `attributes` stand in for the table's;
        without a history, they pick the members to go on from. `device` draws elsewhere than the
        model was loaded or fitted.
        """
        horizon = self.horizon if horizon is None else horizon
        check_settings(_request, {"horizon": horizon, "paths": paths, "seed": seed}, "")
        frame, predictor = self._on(device)._prepare(
            history, covariates, attributes, horizon, paths
        )
        predictor = replace(predictor, spread=self._fitted.spread)
        samples = predictor.draw(np.array([len(frame)]), horizon, paths, seed)[:, 0]
        return self._sound_forecast(samples, frame, frame.iloc[-2 * max(horizon, 12) :])

    def simulate(
        self,
        length: int,
        paths: int = 1,
        seed: int = 0,
        covariates: Source | None = None,
        attributes: Attributes | None = None,
        device: Device | None = None,
    ) -> Forecast:
        """Synthetic series, dated from the end of the data it was fitted on. Never calibrated."""
        check_settings(_request, {"length": length, "paths": paths, "seed": seed}, "")
        frame, predictor = self._on(device)._prepare(None, covariates, attributes, length, paths)
        return self._sound_forecast(
            predictor.simulate(len(frame), length, paths, seed), frame, None
        )

    def windows(
        self,
        count: int,
        length: int | None = None,
        seed: int = 0,
        attributes: Mapping[str, Any] | None = None,
        covariates: Source | None = None,
        device: Device | None = None,
    ) -> Windows:
        """Independent windows from anywhere in the data's period; by default a horizon long.

        A model that can only continue a history cuts them from long runs, and needs `covariates`
        for those if it reads any in advance.
        """
        length = self.horizon if length is None else length
        check_settings(_request, {"windows": count, "length": length, "seed": seed}, "")
        model = self._on(device)
        if isinstance(model._fitted.sampler, WindowSampler):
            return draw_windows(model._fitted, count, length, seed, attributes)

        def simulate(steps: int, paths: int) -> Forecast:
            return model.simulate(steps, paths, seed, covariates, attributes)

        return cut_windows(model._fitted, simulate, count, length, seed, attributes)

    def _on(self, device: Device | None) -> "Model":
        return self if device is None else Model(self._fitted.to(find_device(device)))

    def _prepare(
        self,
        history: Source | Panel | None,
        covariates: Source | None,
        attributes: Attributes | None,
        steps: int,
        paths: int,
    ) -> tuple[pd.DataFrame, Predictor]:
        fitted = self._fitted
        inputs = gather_inputs(fitted, history, covariates, attributes)
        frame, extra = inputs.frame, inputs.covariates
        check_memory(paths, steps, frame.shape[1])
        if len(frame) < fitted.sampler.least_context:
            raise TsganError(
                f"The history has {len(frame)} rows, and this model needs at least "
                f"{fitted.sampler.least_context}. Give a longer history."
            )
        withheld = history is None and fitted.sampler.kept_rows is not None
        if not withheld:
            check_history(fitted, frame)
        if len(frame) < fitted.sampler.context:
            if not withheld and (
                len(frame) < fitted.sampler.shape.context or not fitted.sampler.local
            ):
                log.warning(
                    "The history has %d rows, and this model reads %d. More would forecast better.",
                    len(frame),
                    fitted.sampler.context,
                )
            # The absent rows are gaps, but they have their own place in the calendar.
            frame = frame.reindex(extended_back(frame.index, fitted.sampler.context - len(frame)))
        if fitted.covariates:
            known = np.arange(extra.shape[1]) % len(fitted.covariates)
            known = known < len(fitted.preprocessor.known_covariates)
            check_future_covariates(extra.loc[:, known], index_after(frame.index, steps))
        return frame, Predictor.on(fitted.sampler, inputs.preprocessor, frame, extra, steps)

    def _sound_forecast(
        self, samples: np.ndarray, frame: pd.DataFrame, shown: pd.DataFrame | None
    ) -> Forecast:
        known = self._fitted.preprocessor.train_range
        if collection := self._fitted.preprocessor.collection:  # any member's values count as seen
            known = known.reshape(-1, len(collection.values))
            known = np.tile([known.min(0), known.max(0)], frame.shape[1] // known.shape[1])
        seen = np.concatenate([known, [frame.min(), frame.max()]])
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


def load(folder: str | os.PathLike[str], device: Device = "cpu") -> Model:
    """Open a model folder, or the model of a run folder. No stored code is run."""
    return Model(storage.load(Path(folder).expanduser()))._on(device)


def _request(
    horizon: PositiveInt = 1,
    length: PositiveInt = 1,
    paths: PositiveInt = 1,
    windows: PositiveInt = 1,
    seed: NonNegativeInt = 0,
) -> None:
    """The ranges of a request's numbers."""
