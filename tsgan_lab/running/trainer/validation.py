"""Score the EMA generator on validation rows during training."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tsgan_lab.data.dataset import Dataset
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.outcome import Outcome
from tsgan_lab.evaluation.realism.judge import held_out_auc
from tsgan_lab.inference.fitted import Fitted
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.running.assembly import TrainingSetup
from tsgan_lab.training.method import WindowPairs

# These sizes bound the cost of a validation, and were chosen by trial.
_PATHS = 24
_ORIGINS = 100
_ONE_STEP_ORIGINS = 1500
_REALISM_ORIGINS = 1000
_MIN_REALISM_ORIGINS = 12  # with fewer, CRPS is scored in place of realism
_MIN_WINDOW = 3  # steps; the realism classifier takes no shorter window


class Validation:
    """Scores CRPS or realism, with the same origins and noise each time.

    So two scores differ only through the weights. Realism is scored on the method's own held-out
    windows if it has any, and otherwise on paths from the validation rows.
    """

    def __init__(self, setup: TrainingSetup) -> None:
        settings, dataset = setup.settings, setup.dataset
        self.select = settings.trainer.select
        self.predictor = setup.fitted.on(dataset, rescale=False)  # it is asked many times
        self.trains_on_validation_rows = setup.fitted.learnt_rows > dataset.train_end

        def backtest(horizon: int, most: int) -> Backtest:
            origins = settings.evaluation.validation_origins(dataset, horizon, most)
            return Backtest(dataset, origins, horizon, _PATHS, settings.seed)

        self.paths = backtest(
            dataset.horizon, _ORIGINS if dataset.horizon > 1 else _ONE_STEP_ORIGINS
        )
        self.one_step = backtest(1, _ONE_STEP_ORIGINS) if self.select == "one_step" else None
        self.pairs: Callable[[Sampler], WindowPairs] | None = None
        method, by_realism = setup.method, self.select == "realism"
        needs_windows = by_realism or self.trains_on_validation_rows
        if method is not None and method.holds_out_windows and needs_windows:
            self.pairs = method.held_out_windows
        elif by_realism and not self.trains_on_validation_rows:
            length = max(dataset.horizon, _MIN_WINDOW)
            every = np.arange(dataset.train_end, dataset.validation_end - length + 1)
            origins = every[:: max(1, len(every) // _REALISM_ORIGINS)]
            self.windows = Backtest(dataset, origins, length, 1, settings.seed)
            self.pairs = self._forecast_pairs if len(origins) >= _MIN_REALISM_ORIGINS else None

    @property
    def possible(self) -> bool:
        has_rows = len(self.paths.origins) > 0 and not self.trains_on_validation_rows
        return self.pairs is not None or has_rows

    @property
    def main_tags(self) -> list[str]:
        """Those of its tags that the dashboard opens on."""
        if self.pairs is not None:
            return ["validation/realism"]
        one_step = ["validation_one_step/crps"] if self.one_step else []
        return ["validation/crps", "validation/coverage_90", *one_step] if self.possible else []

    def __call__(self, generator: Sampler) -> tuple[float | None, dict[str, float]]:
        if self.pairs is not None:
            real, synthetic, held = self.pairs(generator)
            finite = np.isfinite(synthetic).all()
            edge = held_out_auc(real, synthetic, held) if finite else np.nan
            return None if self.select == "last" else edge, {"validation/realism": edge}
        predictor = self.predictor = replace(self.predictor.using(generator), purpose="validation")
        scores = self.paths.brief(predictor)
        shown = ("crps", "coverage_90", "coverage_sad", "spread_over_error")
        values = {f"validation/{name}": scores[name] for name in shown}
        if self.one_step is not None:
            scores = self.one_step.brief(predictor)
            values |= {f"validation_one_step/{name}": scores[name] for name in shown}
        return None if self.select == "last" else scores["crps_standardised"], values

    def of_baseline(self, fitted: Fitted, whole: Dataset) -> dict[str, float]:
        """Another model's CRPS and coverage on the same origins and columns, by this rank alone.

        `whole` is the data that it was fitted on, of which validation may score some columns only.
        """
        if self.pairs is not None or not self.possible or fitted.sampler.costly:
            return {}
        scored = self.paths.dataset.frame.columns
        fitted, dataset = fitted.narrowed(whole, len(scored))
        predictor, columns = (
            replace(fitted.on(dataset, rescale=False), purpose="validation"),
            dataset.frame.columns.get_indexer(scored),
        )
        values = {}
        for group, test in (("validation", self.paths), ("validation_one_step", self.one_step)):
            if test is not None:
                samples = predictor.draw(test.origins, test.horizon, test.paths, test.seed)
                outcome = Outcome(samples[..., columns], test.truth())
                with np.errstate(all="ignore"):
                    values[f"{group}/crps"] = outcome.crps[outcome.observed].mean()
                    values[f"{group}/coverage_90"] = outcome.covered(0.9)[outcome.observed].mean()
        return values

    def _forecast_pairs(self, generator: Sampler) -> WindowPairs:
        """The real path and a drawn one from each origin. The last third tests the classifier."""
        self.predictor, windows = self.predictor.using(generator), self.windows
        drawn = self.predictor.draw(windows.origins, windows.horizon, 1, windows.seed)[0]
        real = windows.dataset.frame.to_numpy()[
            windows.origins[:, None] + np.arange(windows.horizon)
        ]
        return real, drawn, np.arange(len(real)) >= 2 * len(real) // 3
