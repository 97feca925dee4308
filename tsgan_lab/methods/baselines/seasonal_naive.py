"""The same time last season, plus an error path resampled from the training rows."""

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import integers, stream

_POOL_CELLS = 2_000_000
_POOL_PATHS = 2000


@GENERATORS.register("seasonal_naive")
class SeasonalNaive(Sampler):
    """Repeats whichever of the last value and the seasons erred least on the training rows.

    One step and the full horizon choose apart: for load, the last value wins one step ahead and
    last week wins a day ahead.
    """

    lags: Tensor  # for one step, and for more
    step_errors: Tensor  # [example, 1, column]
    path_errors: Tensor  # [example, horizon, column]

    def __init__(self, shape: Shape) -> None:
        room = (shape.train_rows - shape.horizon) // 2
        candidates = [1, *(season for season in shape.seasons if season <= room)]
        super().__init__(shape, context=max(candidates))
        self.candidates = candidates
        self.register_buffer("lags", torch.ones(2, dtype=torch.long))
        self.register_buffer("step_errors", torch.zeros(1, 1, shape.columns))
        self.register_buffer("path_errors", torch.zeros(1, shape.horizon, shape.columns))

    def initialise(self, train: Series) -> None:
        self.lags[0], self.step_errors = self._best_lag(train, 1)
        self.lags[1], self.path_errors = self._best_lag(train, self.shape.horizon)

    def _best_lag(self, train: Series, horizon: int) -> tuple[int, Tensor]:
        usable = train.origins(self.context, horizon)
        count = min(_POOL_PATHS, max(100, _POOL_CELLS // (horizon * self.shape.columns)))
        rng = stream(0)
        origins = usable[torch.randperm(len(usable), generator=rng)[:count]]
        rows = origins[:, None] + torch.arange(horizon)
        observed = train.mask[rows]

        def errors_of(lag: int) -> Tensor:
            repeated = origins[:, None] - lag + torch.arange(horizon) % lag
            return (train.values[rows] - train.values[repeated]) * observed

        lag = min(self.candidates, key=lambda lag: float(errors_of(lag).abs().sum()))
        errors = errors_of(lag)
        if observed.all():
            return lag, errors
        # An unobserved error is replaced by an observed one of the same step and column.
        observed_first = (~observed).to(torch.uint8).argsort(dim=0, stable=True)
        picks = (torch.rand(errors.shape, generator=rng) * observed.sum(0)).long()
        return lag, torch.where(observed, errors, errors.gather(0, observed_first.gather(0, picks)))

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        lag = int(self.lags[int(horizon > 1)])
        pool = self.path_errors[:, :horizon] if horizon > 1 else self.step_errors
        season = history.values[:, -lag:].expand(paths, -1, -1, -1)
        repeated = torch.arange(pool.shape[1], device=pool.device) % lag
        blocks: list[Tensor] = []
        for _ in range(0, horizon, pool.shape[1]):
            if blocks:
                season = torch.cat([season, blocks[-1]], 2)[:, :, -lag:]
            errors = pool[integers(len(pool), season.shape[:2], pool, rng)]
            blocks.append(season[:, :, repeated] + errors)
        return torch.cat(blocks, 2)[:, :, :horizon]
