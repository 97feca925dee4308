"""Score the averaged weights on validation rows while they train."""

from pytorch_lightning.loggers import TensorBoardLogger

from tsgan_lab import parallel
from tsgan_lab.evaluation.backtest import Backtest
from tsgan_lab.inference.fan import style
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.report.plots import fan_grid
from tsgan_lab.running.assembly import Trainee
from tsgan_lab.running.dashboard import log_figure

_PATHS = 24
_ORIGINS = 100
_ONE_STEP_ORIGINS = 1500


class Validation:
    """The same origins and noise every time, so that scores differ by the weights alone."""

    def __init__(self, trainee: Trainee, board: TensorBoardLogger | None) -> None:
        settings, dataset = trainee.settings, trainee.dataset
        self.select = settings.trainer.select
        self.board = board
        self.predictor = trainee.fitted.on(dataset)

        def backtest(horizon: int, most: int) -> Backtest:
            origins = settings.evaluation.validation_origins(dataset, horizon, most)
            return Backtest(dataset, origins, horizon, _PATHS, settings.seed)

        self.paths = backtest(
            dataset.horizon, _ORIGINS if dataset.horizon > 1 else _ONE_STEP_ORIGINS
        )
        self.steps = backtest(1, _ONE_STEP_ORIGINS) if self.select == "one_step" else None

    @property
    def possible(self) -> bool:
        return len(self.paths.origins) > 0

    def __call__(self, generator: Sampler, step: int) -> tuple[float | None, dict[str, float]]:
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
