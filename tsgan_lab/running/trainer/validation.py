"""Score the averaged weights on validation rows while they train."""

from collections.abc import Callable

import numpy as np
from pytorch_lightning.loggers import TensorBoardLogger

from tsgan_lab import parallel
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.evaluation.realism.judge import edge_on_held_out
from tsgan_lab.inference.fan import style
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.report.plots import fan_grid
from tsgan_lab.running.assembly import TrainingSetup
from tsgan_lab.running.trainer.dashboard import log_figure

_PATHS = 24
_ORIGINS = 100
_ONE_STEP_ORIGINS = 1500
_REALISM_ORIGINS, _LEAST_REALISM_ORIGINS = 1000, 12

# Real windows, a synthetic partner for each, and which pairs the judge is to be tested on.
Pairs = tuple[np.ndarray, np.ndarray, np.ndarray]


class Validation:
    """The same origins and noise every time, so that scores differ by the weights alone.

    A method may hold out windows of its own: it then has `holds_out_windows`, and
    `held_out_windows(generator)` gives `Pairs`.
    """

    def __init__(self, setup: TrainingSetup, board: TensorBoardLogger | None) -> None:
        settings, dataset = setup.settings, setup.dataset
        self.select = settings.trainer.select
        self.board = board
        self.predictor = setup.fitted.on(dataset)
        self.learnt = setup.fitted.learnt_rows > dataset.train_end  # the validation rows too

        def backtest(horizon: int, most: int) -> Backtest:
            origins = settings.evaluation.validation_origins(dataset, horizon, most)
            return Backtest(dataset, origins, horizon, _PATHS, settings.seed)

        self.paths = backtest(
            dataset.horizon, _ORIGINS if dataset.horizon > 1 else _ONE_STEP_ORIGINS
        )
        self.steps = backtest(1, _ONE_STEP_ORIGINS) if self.select == "one_step" else None
        self.pairs: Callable[[Sampler], Pairs] | None = None
        own = getattr(setup.method, "holds_out_windows", False)
        if own and (self.select == "realism" or self.learnt):
            self.pairs = getattr(setup.method, "held_out_windows")  # noqa: B009
        elif self.select == "realism" and not self.learnt:
            last = dataset.validation_end - max(dataset.horizon, 3)
            every = np.arange(dataset.train_end, last + 1)
            origins = every[:: max(1, len(every) // _REALISM_ORIGINS)]
            self.windows = Backtest(dataset, origins, max(dataset.horizon, 3), 1, settings.seed)
            self.pairs = self._continued if len(origins) >= _LEAST_REALISM_ORIGINS else None

    @property
    def possible(self) -> bool:
        return self.pairs is not None or (len(self.paths.origins) > 0 and not self.learnt)

    def __call__(self, generator: Sampler, step: int) -> tuple[float | None, dict[str, float]]:
        if self.pairs is not None:
            real, synthetic, held = self.pairs(generator)
            sound = np.isfinite(synthetic).all()
            edge = edge_on_held_out(real, synthetic, held) if sound else np.nan
            return None if self.select == "last" else edge, {"validation/realism": edge}
        predictor = self.predictor = self.predictor.using(generator)
        scores = self.paths.brief(predictor)
        shown = ("crps", "coverage_90", "coverage_sad", "spread_over_error")
        values = {f"validation/{name}": scores[name] for name in shown}
        if self.steps is not None:
            scores = self.steps.brief(predictor)
            values |= {f"validation_one_step/{name}": scores[name] for name in shown}
        if self.board is not None and parallel.rank() == 0:
            origin = int(self.paths.origins[len(self.paths.origins) // 2])
            with style():
                figure = fan_grid(predictor, self.paths, [(f"After {step} updates", origin, 0)])
                log_figure(self.board, "validation/fan", figure, step)
        return None if self.select == "last" else scores["crps_standardised"], values

    def _continued(self, generator: Sampler) -> Pairs:
        """One path from each validation origin. The judge is tested on the last third of them."""
        self.predictor, windows = self.predictor.using(generator), self.windows
        drawn = self.predictor.draw(windows.origins, windows.horizon, 1, windows.seed)[0]
        real = windows.dataset.frame.to_numpy()[
            windows.origins[:, None] + np.arange(windows.horizon)
        ]
        return real, drawn, np.arange(len(real)) >= 2 * len(real) // 3
