"""Let a model whose settings and length are chosen learn the rows that were held back for that."""

import copy
import logging
from dataclasses import replace

import torch

from tsgan_lab.data.preprocessor_fitting import with_more_rows
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.predictor import device_of
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import derive_seed, seeded
from tsgan_lab.running.assembly import TrainingSetup, assemble, build_method, training_series
from tsgan_lab.running.trainer.loop import stepping
from tsgan_lab.training.method import Method

log = logging.getLogger(__name__)

_HARMLESS = 1.025  # a validation score over the best one


def refit(setup: TrainingSetup, fitted: Fitted, end: int) -> Fitted:
    """`fitted`, having learnt every row before `end`. Its spread factors stay.

    A closed form is fitted afresh. A network trains on from its kept weights, briefly and at
    falling rates, since no rows are left to tell a better model from a worse one.
    """
    settings, trained = setup.settings, setup.method
    if settings.trainer.refit == "never" or end <= fitted.learnt_rows:
        return fitted
    if trained is not None and trained.record.diverged_at is not None:
        return fitted
    log.debug("Refitting %s on %d rows", fitted.name, end)
    dataset = setup.dataset.training_until(end)
    earlier, device = replace(fitted, earlier=None), device_of(fitted.sampler)
    if trained is None:
        anew = assemble(settings, dataset).fitted.to(device)
        return replace(anew, spread=fitted.spread, earlier=earlier)
    preprocessor, values = with_more_rows(fitted.preprocessor, dataset)
    with seeded(settings.seed):
        sampler = copy.deepcopy(fitted.sampler).cpu().train()
        series = training_series(preprocessor, values, dataset, sampler)
        with torch.no_grad():
            prepared = sampler.refit(series)
        start = copy.deepcopy(sampler.state_dict())
        steps = round(sampler.refit_effort[0] * _useful_steps(trained))
        if steps:
            seed = derive_seed(settings.seed, end)
            method = build_method(settings, sampler, series, prepared, seed, steps)
            _take_over(method, trained, start, sampler)
            with stepping(method, settings.trainer):
                while method.steps_left:
                    method.advance()
            sampler.load_state_dict(method.averaged_generator().state_dict())
    if not all(weights.isfinite().all() for weights in sampler.parameters()):
        log.warning(
            "Learning the last rows made the loss infinite, so %s goes without.", fitted.name
        )
        return fitted
    with torch.no_grad():
        sampler.eval().recalibrate(series, fitted.learnt_rows)
    return replace(
        fitted,
        sampler=sampler.to(device),
        preprocessor=preprocessor,
        learnt_rows=end,
        earlier=earlier,
    )


def _useful_steps(method: Method) -> int:
    """Of the last phase, which alone is validated: as many as did no clear harm.

    A few validation rows stop a run early by chance, so a short count is raised.
    """
    record = method.record
    scores = record.curves.get("validation/crps", [])
    best = dict(scores).get(record.best_step, 0.0)
    last = max([record.best_step, *(step for step, score in scores if score < _HARMLESS * best)])
    useful = max(0, last - (method.steps_done - method.phase_step))
    return max(useful, min(2 * useful, method.length(method.plan[-1]) // 2))


def _take_over(
    method: Method, trained: Method, start: dict[str, torch.Tensor], sampler: Sampler
) -> None:
    """The kept generator and the last critics, for one more stretch of the last phase."""
    own = method.state_dict()
    critics = {
        name: tensor
        for name, tensor in trained.state_dict().items()
        if not name.startswith(("generator.", "ema.")) and tensor.shape == own[name].shape
    }
    method.load_state_dict(critics, strict=False)
    for generator in (method.generator, method.ema):
        generator.load_state_dict(start)
    phase, share = method.plan[-1], sampler.refit_effort[1]
    updates = [
        replace(
            each, optimiser=replace(each.optimiser, lr=share * each.optimiser.lr, schedule="linear")
        )
        for each in phase.updates
    ]
    method.plan = [replace(phase, updates=updates, steps=None)]
