"""When to log and validate, which weights to keep, and when to stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.training.method import Method

# Given the EMA generator: the score to minimise, if any, and values to log.
Validate = Callable[[Sampler], tuple[float | None, dict[str, float]]]
# Given the step, the values that are logged and, at a validation, the EMA generator.
Show = Callable[[int, dict[str, float], Sampler | None], None]

SCORE = "validation/score"  # one tag to watch, whichever score picks the weights


@dataclass
class Monitor:
    """Logs and validates a method at intervals, which count generator updates.

    It has no state of its own: all of that is in the method's record.
    """

    method: Method
    log_every: int
    validate_every: int | None  # None: only when asked, and after the last step
    validate: Validate | None
    patience: int | None = None  # validations without a better score, after which training stops
    show: Show | None = None
    least_gain: float = 0.0  # the share by which a score must be better, for `patience`

    def steps_to_validation(self) -> int:
        """The steps until the next validation, which always lies in the last phase."""
        method, every = self.method, self.validate_every
        if every is None:
            return method.steps_left
        if method.in_last_phase:
            return min(method.steps_left, every - method.phase_step % every)
        return method.steps_left - max(0, method.length(method.plan[-1]) - every)

    def after_step(self) -> dict[str, float]:
        """The values to log now, if any."""
        method, every = self.method, self.validate_every
        on_time = every is not None and method.in_last_phase and method.phase_step % every == 0
        if on_time or method.steps_left == 0:
            return self.validate_now()
        return {} if method.steps_done % self.log_every else self._evaluate(validating=False)

    def validate_now(self) -> dict[str, float]:
        """Validate the present weights, unless that has been done."""
        record, step = self.method.record, self.method.steps_done
        if record.validated_at == step or record.diverged_at is not None:
            return {}
        record.validated_at = step
        return self._evaluate(validating=True)

    def _evaluate(self, validating: bool) -> dict[str, float]:
        """Check for divergence, validate if asked, update the record, and return what to log."""
        method = self.method
        step, record = method.steps_done, method.record
        values = record.flush()
        generator = method.averaged_generator() if validating else method.plain_average()
        losses = [value for tag, value in values.items() if tag.endswith("/loss")]
        finite = all(map(math.isfinite, losses))
        if not (finite and all(weights.isfinite().all() for weights in generator.parameters())):
            record.diverged_at = step
            return {}
        for name, optimiser in method.optimisers.items():
            if f"{name}/loss" in values:  # it has made an update since the last call
                values[f"{name}/lr"] = optimiser.param_groups[0]["lr"]
        score, checks = self.validate(generator) if validating and self.validate else (None, {})
        record.extend_curves(step, values | checks)
        if self.show is not None:
            self.show(step, values | checks, generator if validating else None)
        watched = next(iter(checks.values()), None) if score is None else score
        if score is not None and method.in_last_phase:
            improved = score < record.best_score and score < record.score_to_beat
            if improved:
                record.score_to_beat = score - self.least_gain * abs(score)
            record.validations_since_best = 0 if improved else record.validations_since_best + 1
            if self.patience is not None and record.validations_since_best >= self.patience:
                record.stopped_under = method.max_steps
            record.update_best(generator, step, math.inf if math.isnan(score) else score)
        else:
            record.update_best(generator, step)
        return values | checks | ({} if watched is None else {SCORE: watched})
