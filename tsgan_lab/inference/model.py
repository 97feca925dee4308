"""`Model`, the public interface of a fitted model, and `load`."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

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
from tsgan_lab.inference.draw_warnings import (
    warn_of_far_covariates,
    warn_of_outliers,
    warn_of_rules,
)
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.forecast import Forecast
from tsgan_lab.inference.given import read_given, require_known_cells, warn_of_unlikely
from tsgan_lab.inference.imputation import imputed
from tsgan_lab.inference.inputs import Attributes, gather_inputs, read_for
from tsgan_lab.inference.members import NO_SERIES, FittedPanel, GivenAttributes, draw_members
from tsgan_lab.inference.predictor import Predictor, check_memory
from tsgan_lab.inference.sharing import shareable
from tsgan_lab.inference.sums import members_drawn
from tsgan_lab.inference.windows import Windows, WindowSampler, cut_windows, draw_windows
from tsgan_lab.memory import explaining_shortage, require
from tsgan_lab.registry import check_settings

log = logging.getLogger(__name__)

_MIN_PLOTTED_ROWS = 24  # a fan chart shows two horizons of history, and at least this many rows
# The most steps of a draw. A forecast has many paths, and says nothing so far ahead.
_MAX_HORIZON, _MAX_LENGTH = 100_000, 10_000_000
_SLOW_STEPS = 50_000  # a longer draw takes most models a minute or more
_BYTES_PER_FEATURE = 30  # of each step's calendar, with the copies that are made to build it
_SMALLER_DRAW = "Ask for fewer paths or steps, or draw them in several calls with different seeds."
_REAL_MEMBERS = (
    "These series continue the real members, under their own ids and attributes, so they are not "
    "for sharing. For new members use model=panel, or a window model's windows()."
)


class Model:
    """A fitted model, with its transforms and its calendar. Get one from `tsgan_lab.fit` or `load`.

    Every draw is in the data's units. It depends on its `seed` and on the device, and never on the
    caller's random state.

    Examples:
        >>> model = tsgan_lab.fit(frame, model="linear", horizon=24)
        >>> model.columns, model.horizon
        (['load'], 24)
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        return f"Model({self.name}, {len(self.columns)} columns, horizon {self.horizon})"

    @property
    def name(self) -> str:
        """The name of the model's config, such as "pathgan"."""
        return self._fitted.name

    @property
    def columns(self) -> list[str]:
        """The names of the columns that it was trained on, without the covariates."""
        return list(self._fitted.preprocessor.columns)

    @property
    def horizon(self) -> int:
        """The number of steps ahead that it was trained for. It can draw any other number too."""
        return self._fitted.sampler.shape.horizon

    @property
    def context(self) -> int:
        """The number of rows of history that it reads."""
        return self._fitted.context

    def save(self, folder: str | os.PathLike[str], share: bool = False) -> None:
        """Write `model.json` and `weights.safetensors`, for `tsgan_lab.load` to open.

        Without `share`, the files hold real data, such as its last rows.

        Args:
            folder: Where to write. It is created if necessary, and a model in it is replaced.
            share: Leave out every real row, id and figure of one member. A window model then has
                synthetic ones in their place. That is no formal guarantee of privacy.

        Raises:
            TsganError: If the folder cannot be written, or this kind of model cannot be shared.

        Examples:
            >>> model.save("my-model")
        """
        storage.save(shareable(self._fitted) if share else self._fitted, Path(folder).expanduser())

    @explaining_shortage(_SMALLER_DRAW)
    def forecast(
        self,
        history: Source | Panel | None = None,
        horizon: int | None = None,
        paths: int = 100,
        seed: int = 0,
        covariates: Source | None = None,
        attributes: Attributes | None = None,
        device: Device | None = None,
        given: Source | None = None,
    ) -> Forecast:
        """Draw sample paths that continue a history.

        Args:
            history: A table or a file's path, with the step that the model was trained on. By
                default the end of the model's own data. Columns are matched by name, but a
                one-column model takes any one column, and a collection's model any series.
            horizon: The number of steps ahead, up to 100,000. By default `self.horizon`.
            paths: The number of paths.
            seed: The random seed.
            covariates: A table or file of covariates. They may instead be columns of `history`,
                which then runs on into the future with the forecast columns empty.
            attributes: For a collection: {name: value}, {name: {id: value}}, or a table indexed by
                id. They override those in `history`. Without a history, single values select the
                most similar of the model's own members.
            device: Where to draw, as in `load`. By default where the model was loaded or fitted.
            given: A table or file on some of the forecast's times and columns. Every path passes
                through its filled cells, and the other cells are drawn given them.

        Returns:
            The paths, dated from the step after the history's last row.

        Raises:
            TsganError: If an argument is out of range; if the history is too short, lacks a column
                or has another step; if a known covariate that the model reads does not cover the
                horizon; if a given cell is off the forecast or breaks a value rule, or the model
                takes none; if the paths would not fit in memory; or if they diverge.

        Examples:
            >>> model.forecast(frame, horizon=48, paths=200).samples.shape
            (200, 48, 1)
        """
        horizon = self.horizon if horizon is None else horizon
        check_settings(_valid_ranges, {"horizon": horizon, "paths": paths, "seed": seed}, "")
        if horizon > _MAX_HORIZON:
            raise TsganError(
                f"A forecast may have {_MAX_HORIZON:,} steps, and not {horizon:,}. Lower the "
                "horizon, or use simulate for a long series."
            )
        frame, predictor = self._on_device(device)._prepare(
            history, covariates, attributes, horizon, paths
        )
        predictor = replace(predictor, spread=self._fitted.spread)
        times, known = index_after(frame.index, horizon), None
        if given is not None:
            known = read_given(self._fitted, given, times, predictor, frame.columns)
        if known is None or known.isna().all(axis=None):
            samples = predictor.draw(np.array([len(frame)]), horizon, paths, seed)[:, 0]
        else:
            samples, unlikely = predictor.draw_given(len(frame), known.to_numpy(), paths, seed)
            warn_of_unlikely(known, unlikely)
        warn_of_rules(predictor.preprocessed.projector, samples, frame.columns)
        warn_of_outliers(predictor, frame, predictor.sampler.context, "the history")
        plotted_history = frame.iloc[-max(2 * horizon, _MIN_PLOTTED_ROWS) :]
        believed = frame if known is None else pd.concat([frame, known])
        return self._checked_forecast(samples, times, believed, predictor, plotted_history)

    @explaining_shortage(_SMALLER_DRAW)
    def impute(
        self, table: Source | Panel, paths: int = 100, seed: int = 0, device: Device | None = None
    ) -> Forecast:
        """Fill the gaps of a table with draws that agree with the cells around and beside them.

        Args:
            table: As the `history` of `forecast`, with any covariates among its columns.
            paths: The number of filled copies.
            seed: The random seed.
            device: As in `forecast`.

        Returns:
            Paths over the table's own rows, with its observed cells as they are.

        Raises:
            TsganError: As `forecast`.

        Examples:
            >>> best_guess = model.impute(frame).quantiles([0.5])
        """
        check_settings(_valid_ranges, {"paths": paths, "seed": seed}, "")
        require_known_cells(self._fitted, "impute")
        fitted = self._on_device(device)._fitted
        panel = read_for(fitted, table)
        inputs = gather_inputs(fitted, panel)
        own = inputs.frame.reindex(panel.frame.index)  # with closing rows of only covariates
        check_memory(paths, *own.shape)
        check_history(fitted, inputs.frame)
        # One empty row in front gives a gap in the first row a history to be drawn from.
        frame = own.reindex(extended_back(own.index, 1))
        predictor = Predictor.on(fitted.sampler, inputs.preprocessor, frame, inputs.covariates)
        predictor = replace(predictor, spread=fitted.spread)
        samples = imputed(predictor, own.to_numpy(), len(frame) - len(own), paths, seed)
        return self._checked_forecast(samples, own.index.rename("time"), own, predictor, None)

    @explaining_shortage(_SMALLER_DRAW)
    def simulate(
        self,
        length: int,
        paths: int = 1,
        seed: int = 0,
        covariates: Source | None = None,
        attributes: Attributes | None = None,
        device: Device | None = None,
    ) -> Forecast:
        """Draw synthetic series of any length. A forecast's spread calibration is not applied.

        Args:
            length: The number of steps in each series, up to 10 million.
            paths: The number of series.
            seed: The random seed.
            covariates: A table or file of the known covariates for all steps, if it reads any.
            attributes: For a collection, as in `forecast` without a history.
            device: As in `forecast`.

        Returns:
            The series, dated from the end of the data that the model was fitted on.

        Raises:
            TsganError: If an argument is out of range, a known covariate does not cover the steps,
                the series would not fit in memory, or they diverge.

        Examples:
            >>> year = model.simulate(length=8760, paths=5).to_frame()
        """
        check_settings(_valid_ranges, {"length": length, "paths": paths, "seed": seed}, "")
        frame, predictor = self._on_device(device)._prepare(
            None, covariates, attributes, length, paths
        )
        if self._fitted.preprocessor.collection is not None and not self._fitted.shared:
            log.info(_REAL_MEMBERS)
        samples = predictor.simulate(len(frame), length, paths, seed)
        warn_of_rules(predictor.preprocessed.projector, samples, frame.columns)
        times = index_after(frame.index, length)
        return self._checked_forecast(samples, times, frame, predictor, plotted_history=None)

    @explaining_shortage(_SMALLER_DRAW)
    def windows(
        self,
        count: int,
        length: int | None = None,
        seed: int = 0,
        attributes: Mapping[str, Any] | None = None,
        covariates: Source | None = None,
        device: Device | None = None,
    ) -> Windows:
        """Draw independent synthetic windows.

        A window model, such as `windowgan`, draws each from anywhere in the data's period. Any
        other model cuts them from long simulations, so they are dated after the data.

        Args:
            count: The number of windows.
            length: The number of steps in each. By default `self.horizon`.
            seed: The random seed.
            attributes: For a collection: {name: value} for the attributes to fix. A window model
                draws the others given them.
            covariates: As in `simulate`, for a model that cuts windows from simulations.
            device: As in `forecast`.

        Returns:
            The windows. For a collection, each has the columns of one member.

        Raises:
            TsganError: As `simulate`, and if the model does not know an attribute or its value.

        Examples:
            >>> model.windows(300, length=24).samples.shape
            (300, 24, 1)
        """
        length = self.horizon if length is None else length
        check_settings(_valid_ranges, {"windows": count, "length": length, "seed": seed}, "")
        self._check_size(count, length, len(self._fitted.preprocessor.value_names), "windows")
        model = self._on_device(device)
        if isinstance(model._fitted.sampler, WindowSampler):
            if covariates is not None:
                log.warning(
                    "The covariates are ignored: %s draws windows from anywhere in the data's "
                    "period, and not for the times after it. Use simulate to follow them.",
                    self.name,
                )
            return draw_windows(model._fitted, count, length, seed, attributes)

        def simulate(steps: int, paths: int) -> Forecast:
            return model.simulate(steps, paths, seed, covariates, attributes)

        return cut_windows(model._fitted, simulate, count, length, seed, attributes)

    def members(
        self, count: int, seed: int = 0, attributes: GivenAttributes | None = None
    ) -> pd.DataFrame:
        """Draw whole new members, such as patients. Only `model="panel"` can.

        Args:
            count: The number of members.
            seed: The random seed.
            attributes: {name: value} for all members; or {name: values} or a table, with an entry
                for each member. The other attributes, and any gaps, are drawn given them.

        Returns:
            A long table in the training table's own columns and types, with fresh ids. Every member
            keeps the rules that all real ones keep.

        Raises:
            TsganError: If the model is of another kind, an attribute or its level is unknown, the
                attributes contradict each other, or the table would not fit in memory.

        Examples:
            >>> model = tsgan_lab.fit(visits, "panel", overrides=["data.id_column=patient"])
            >>> model.members(500, attributes={"sex": "f"}).patient.nunique()
            500
        """
        raise TsganError(
            f"This {self.name} model draws series on a grid, and no whole members. Use windows() "
            "or simulate(), or train model=panel."
        )

    def _on_device(self, device: Device | None) -> "Model":
        return self if device is None else Model(self._fitted.to(find_device(device)))

    def _check_size(self, count: int, steps: int, columns: int, what: str = "paths") -> None:
        check_memory(count, steps, columns, what)
        if steps > _MAX_LENGTH:
            raise TsganError(
                f"A series may have {_MAX_LENGTH:,} steps, and not {steps:,}. Draw several shorter "
                "ones with paths=."
            )
        features = self._fitted.sampler.shape.known + 1
        require(steps * features * _BYTES_PER_FEATURE, f"{steps:,} steps", "Ask for fewer.")
        if steps > _SLOW_STEPS:
            log.warning("Drawing %s steps, one after the other, may take minutes.", f"{steps:,}")

    def _prepare(
        self,
        history: Source | Panel | None,
        covariates: Source | None,
        attributes: Attributes | None,
        steps: int,
        paths: int,
    ) -> tuple[pd.DataFrame, Predictor]:
        """Read and check the history, pad it to the sampler's context, and preprocess it."""
        fitted = self._fitted
        if covariates is not None and not fitted.covariates:
            log.warning("This %s model reads no covariates, so those given are ignored.", self.name)
        inputs = gather_inputs(fitted, history, covariates, attributes)
        frame, covariate_table = inputs.frame, inputs.covariates
        self._check_size(paths, steps, frame.shape[1])
        if len(frame) < fitted.sampler.least_context:
            raise TsganError(
                f"The history has {len(frame)} rows, and this model needs at least "
                f"{fitted.sampler.least_context}. Give a longer history."
            )
        # A model that saves only a few rows of its data on purpose must not warn about them.
        warn = history is not None or fitted.sampler.kept_rows is None
        if warn:
            check_history(fitted, frame)
        if len(frame) < fitted.sampler.context:
            if warn and (len(frame) < fitted.sampler.shape.context or not fitted.sampler.local):
                log.warning(
                    "The history has %d rows, and this model reads %d. More would forecast better.",
                    len(frame),
                    fitted.sampler.context,
                )
            # Pad with dated gaps, so that the calendar features of those rows are right.
            frame = frame.reindex(extended_back(frame.index, fitted.sampler.context - len(frame)))
        if fitted.known_covariates:
            # The known covariates come first, and a collection may repeat the list for each member.
            position = np.arange(covariate_table.shape[1]) % len(fitted.covariates)
            known = position < len(fitted.known_covariates)
            times = index_after(frame.index, steps)
            members = covariate_table.shape[1] // len(fitted.covariates)
            check_future_covariates(covariate_table.loc[:, known], times, members)
            warn_of_far_covariates(fitted, covariate_table.loc[:, known].reindex(times))
        return frame, Predictor.on(
            fitted.sampler, inputs.preprocessor, frame, covariate_table, steps
        )

    def _checked_forecast(
        self,
        samples: np.ndarray,
        times: pd.Index,
        frame: pd.DataFrame,
        predictor: Predictor,
        plotted_history: pd.DataFrame | None,
    ) -> Forecast:
        """Date the samples, after checking them against the range of training rows and `frame`."""
        train_range = self._fitted.preprocessor.pooled_range(frame.shape[1])
        extremes = np.concatenate([train_range, [frame.min(), frame.max()]])
        overshoot = blow_up.overshoot(samples, extremes)
        name, worst = frame.columns[overshoot.argmax()], overshoot.max()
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
        return Forecast(
            samples, times, list(frame), plotted_history, members_drawn(self._fitted, predictor)
        )


class PanelModel(Model):
    """A `Model` of whole members. It has no horizon or context, and always draws on the CPU."""

    horizon = context = 0

    def __init__(self, panel: FittedPanel) -> None:
        self._panel = panel

    def __repr__(self) -> str:
        return f"Model({self.name}, {len(self.columns)} columns)"

    @property
    def name(self) -> str:
        return self._panel.name

    @property
    def columns(self) -> list[str]:
        return [str(name) for name in self._panel.sampler.schema.names]

    def save(self, folder: str | os.PathLike[str], share: bool = False) -> None:
        storage.save(self._panel, Path(folder).expanduser())  # it never holds a row or an id

    def members(
        self, count: int, seed: int = 0, attributes: GivenAttributes | None = None
    ) -> pd.DataFrame:
        check_settings(_valid_ranges, {"members": count, "seed": seed}, "")
        return draw_members(self._panel.sampler, count, seed, attributes)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TsganError(NO_SERIES.format(name=self.name))

    forecast = impute = simulate = windows = _refuse


def load(folder: str | os.PathLike[str], device: Device = "cpu") -> Model:
    """Open a saved model. No stored code is run.

    Args:
        folder: A folder that `Model.save` wrote, or the folder of a finished run.
        device: Where the model draws: "cpu", "gpu", "cuda:1", "mps", or "auto" for the best one.

    Returns:
        The model.

    Raises:
        TsganError: If the folder holds no model, a damaged one or one of a newer format; if a
            plugin that it needs is not active; or if there is no such device.

    Examples:
        >>> forecast = tsgan_lab.load("my-model").forecast(paths=200)
    """
    fitted = storage.load_any(Path(folder).expanduser())
    return (
        PanelModel(fitted) if isinstance(fitted, FittedPanel) else Model(fitted)._on_device(device)
    )


def _valid_ranges(
    horizon: PositiveInt = 1,
    length: PositiveInt = 1,
    paths: PositiveInt = 1,
    windows: PositiveInt = 1,
    members: PositiveInt = 1,
    seed: NonNegativeInt = 0,
) -> None:
    """Never called: `check_settings` validates the arguments of a draw by these annotations."""
