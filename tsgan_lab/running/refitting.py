"""After validation has chosen the weights, train briefly on the held-back rows as well."""

import copy
import logging
from dataclasses import replace

import torch

from tsgan_lab.data.preprocessor_fitting import with_more_rows
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.predictor import device_of
from tsgan_lab.randomness import derive_seed, seeded
from tsgan_lab.running.assembly import TrainingSetup, assemble, build_method, training_series
from tsgan_lab.running.trainer.loop import stepping
from tsgan_lab.training.method import Method

log = logging.getLogger(__name__)

# A validation CRPS within this factor of the best counts as no worse. Chosen by trial.
_CRPS_TOLERANCE = 1.025


def refit(setup: TrainingSetup, fitted: Fitted, end: int) -> Fitted:
    """A copy of `fitted` that has learnt every row before `end`. Its factors are the old ones.

    A closed-form model is fitted afresh. A network trains on from its best weights, briefly and at
    falling rates, since no rows are left to validate it on.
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
        step_share, rate_share = sampler.refit_effort
        steps = round(step_share * _useful_steps(trained))
        if steps:
            seed = derive_seed(settings.seed, end)
            method = build_method(settings, sampler, series, prepared, seed, steps)
            _continue_from(method, trained, start, rate_share)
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
    """The steps of the last phase, up to the latest validation that was about as good as the best.

    Few validation rows stop a run early by chance, so the count is doubled, though not beyond half
    of the phase.
    """
    record = method.record
    scores = record.curves.get("validation/crps", [])
    best = dict(scores).get(record.best_step, 0.0)
    as_good = [step for step, score in scores if score < _CRPS_TOLERANCE * best]
    last = max([record.best_step, *as_good])
    useful = max(0, last - (method.steps_done - method.phase_step))
    return max(useful, min(2 * useful, method.length(method.plan[-1]) // 2))


def _continue_from(
    method: Method, trained: Method, start: dict[str, torch.Tensor], rate_share: float
) -> None:
    """Give `method` the generator's weights `start` and the critics of `trained`.

    It is left with only its last phase, whose rates fall linearly from `rate_share` of their own.
    """
    own = method.state_dict()
    critics = {
        name: tensor
        for name, tensor in trained.state_dict().items()
        if not name.startswith(("generator.", "ema.")) and tensor.shape == own[name].shape
    }
    method.load_state_dict(critics, strict=False)
    for generator in (method.generator, method.ema):
        generator.load_state_dict(start)
    phase, updates = method.plan[-1], []
    for update in phase.updates:
        slower = replace(update.optimiser, lr=rate_share * update.optimiser.lr, schedule="linear")
        updates.append(replace(update, optimiser=slower))
    method.plan = [replace(phase, updates=updates, steps=None)]
