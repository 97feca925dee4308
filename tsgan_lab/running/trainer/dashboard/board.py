"""The charts that TensorBoard opens on.

TensorBoard sorts tags by name, and unfolds the first two groups: hence the numbers in the tags. It
draws one line per folder in a chart, so each line is written to a folder of its own, such as
`tensorboard/critic/`. A sweep's lines should be its jobs, so a job writes a chart per line instead.
"""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pytorch_lightning.loggers import Logger, TensorBoardLogger

from tsgan_lab import parallel
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import preserved_streams
from tsgan_lab.running.assembly import TrainingSetup
from tsgan_lab.running.trainer.dashboard.examples import Examples, draw_examples
from tsgan_lab.running.trainer.dashboard.pictures import pictures
from tsgan_lab.running.trainer.validation import Validation
from tsgan_lab.training.method import Method

log = logging.getLogger(__name__)

_GAME, _SAMPLES = "1 game", "2 samples"
_REFERENCE = "reference"  # the group of a sweep job's level lines
_LOSSES, _SCORES, _GRADIENTS = "1 losses", "2 critic's score", "3 gradient norms"
_VALIDATION_CHARTS = {
    "validation/crps": "4 validation CRPS",
    "validation/realism": "4 validation realism",
    "validation/coverage_90": "5 coverage, 90 %",
    "validation_one_step/crps": "6 one-step CRPS",
}
_IDEAL = {"validation/coverage_90": 0.9, "validation/realism": 0.0}
_SAMPLINGS = 10  # at most about so many in a run; TensorBoard shows ten images of a tag
_BINS = 30  # as many as TensorBoard draws


class Charts:
    """Draws the curves that a `Monitor` reports, if a logger is TensorBoard. Only rank 0 writes."""

    def __init__(
        self, method: Method | None, loggers: Sequence[Logger], in_sweep: bool = False
    ) -> None:
        self.method, self.in_sweep, self.has_layout = method, in_sweep, False
        self.logger = next((each for each in loggers if isinstance(each, TensorBoardLogger)), None)

    def __call__(self, step: int, values: dict[str, float], generator: Sampler | None) -> None:
        """Draw the values of one step. `generator` is given at a validation."""
        if self.logger is None or parallel.rank() > 0:
            return
        if not self.has_layout:
            self.logger.experiment.add_custom_scalars(self._layout())
            self.has_layout = True
        for chart, line, value in _points(values):
            writer, tag = self._line(_GAME, chart, line, step)
            writer.add_scalar(tag, value, step)
        if generator is not None:
            self._draw_validation(step, values, generator)

    def _draw_validation(self, step: int, values: dict[str, float], generator: Sampler) -> None:
        pass

    def _validation_tags(self) -> Sequence[str]:
        return ()

    @property
    def _method(self) -> Method:
        assert self.method is not None
        return self.method

    def _layout(self) -> dict[str, dict[str, list[Any]]]:
        """The custom-scalars page: {category: {title: ["Multiline", patterns of tags]}}."""

        def charts(names: list[str]) -> dict[str, list[Any]]:
            groups = f"({_GAME}|{_REFERENCE})"
            return {name.partition(" ")[2]: ["Multiline", [f"{groups}/{name}"]] for name in names}

        scores = [] if self._method.critic is None else [_SCORES]
        layout = {"The game": charts([_LOSSES, *scores, _GRADIENTS])}
        if tags := self._validation_tags():
            layout["Validation"] = charts([_VALIDATION_CHARTS[tag] for tag in tags])
        return layout

    def _line(self, group: str, chart: str, line: str, step: int) -> tuple[Any, str]:
        """The SummaryWriter and the tag of one line of a chart."""
        assert self.logger is not None
        main = self.logger.experiment
        if self.in_sweep:
            alone = group == _GAME and chart in _VALIDATION_CHARTS.values()
            return main, f"{group}/{chart}" if alone else f"{group}/{chart}: {line}"
        folder = main.get_logdir() + "/" + re.sub(r"[^\w-]", "_", line)  # it may be a URL
        main._get_file_writer()  # reopens it, if a Trainer has closed it
        # As one of `all_writers`, it is flushed and closed with the main one. `purge_step` drops
        # what a resumed run had written after its checkpoint.
        if folder not in main.all_writers:
            main.all_writers[folder] = type(main)(folder, purge_step=step)
        return main.all_writers[folder], f"{group}/{chart}"


class Dashboard(Charts):
    """Adds the baselines' scores, and pictures of the generator's samples.

    Args:
        setup: The model in training.
        loggers: The Trainer's. They log the plain tags themselves, such as `generator/loss`.
        baselines: Fitted models, whose validation scores become level lines.
        in_sweep: Whether the run is a job of a sweep.
    """

    def __init__(
        self,
        setup: TrainingSetup,
        loggers: Sequence[Logger],
        baselines: Sequence[Fitted] = (),
        in_sweep: bool = False,
    ) -> None:
        super().__init__(setup.method, loggers, in_sweep)
        self.setup, self.baselines, self.has_warned = setup, baselines, False
        self.next_sampling = 0  # a step

    def _draw_validation(self, step: int, values: dict[str, float], generator: Sampler) -> None:
        for name, scores in self._levels.items():
            self._draw_level(name, {tag: scores[tag] for tag in scores if tag in values}, step)
        if step >= self.next_sampling or self._method.ended:
            self.next_sampling = step + (step + self._method.steps_left) // _SAMPLINGS
            self._draw_samples(generator, step)

    def add_baseline(self, baseline: Fitted) -> None:
        """Draw the lines of a baseline that was trained after the model."""
        if self.logger is None or self.setup.method is None:
            return
        scores = self._scores_of(baseline)
        for step, _ in self.setup.method.record.curves.get("validation/crps", []):
            self._draw_level(baseline.name, scores, step)

    @cached_property
    def _levels(self) -> dict[str, dict[str, float]]:
        return {"ideal": _IDEAL} | {each.name: self._scores_of(each) for each in self.baselines}

    @cached_property
    def _validation(self) -> Validation:
        return Validation(self.setup.for_validation())

    def _scores_of(self, baseline: Fitted) -> dict[str, float]:
        """Scored as the model is in training: before any refit or calibration."""
        fitted, dataset = replace(baseline.earlier or baseline, spread=None), self.setup.dataset
        if fitted.learnt_rows > dataset.train_end:
            return {}
        with preserved_streams(self._method.device):
            return self._validation.of_baseline(fitted, dataset)

    def _validation_tags(self) -> Sequence[str]:
        return self._validation.main_tags

    def _draw_level(self, name: str, scores: dict[str, float], step: int) -> None:
        group = _REFERENCE if self.in_sweep else _GAME
        for source in scores.keys() & _VALIDATION_CHARTS.keys():
            writer, tag = self._line(group, _VALIDATION_CHARTS[source], name, step)
            writer.add_scalar(tag, scores[source], step)

    def _draw_samples(self, generator: Sampler, step: int) -> None:
        assert self.logger is not None
        try:
            # Collapsed and blown-up paths must be shown too, and libraries complain of them.
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                examples = self._examples(generator)
                if examples is None:
                    return
                images, pools = pictures(examples), examples.pools()
        except Exception as error:  # a picture must not cost the user the training
            level = logging.DEBUG if self.has_warned else logging.WARNING
            log.log(level, "TensorBoard gets no samples of step %d: %r", step, error)
            self.has_warned = True
            return
        for name, pixels in images.items():
            self.logger.experiment.add_image(f"{_SAMPLES}/{name}", pixels, step, dataformats="HWC")
        for (chart, line), pool in pools.items():
            writer, tag = self._line(_SAMPLES, chart, line, step)
            writer.add_histogram(tag, pool, step, bins=_BINS)

    def _examples(self, generator: Sampler) -> Examples | None:
        with preserved_streams(self._method.device):
            return draw_examples(self.setup, self._validation.predictor.using(generator))


def _points(values: dict[str, float]) -> Iterator[tuple[str, str, float]]:
    """(chart, line, value) for each logged value that belongs to the game."""
    for tag, value in values.items():
        update, _, term = tag.partition("/")
        if tag in _VALIDATION_CHARTS:
            yield _VALIDATION_CHARTS[tag], "generator", value
        elif term in ("loss", "grad_norm"):
            yield _LOSSES if term == "loss" else _GRADIENTS, update, value
        elif term in ("score_real", "score_fake"):
            # A further critic has a scale of its own, and so a chart of its own.
            chart = _SCORES if update == "critic" else f"{_SCORES} ({update})"
            yield chart, "real" if term == "score_real" else "generator", value
