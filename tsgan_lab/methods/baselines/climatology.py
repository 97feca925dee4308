"""What usually happens, whatever happened last."""

import torch
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.randomness import integers, stream

_POOL_CELLS = 2_000_000


def resampling_pool(values: Tensor, observed: Tensor) -> Tensor:
    """The latest rows [row, column], each gap holding a random observed value of its column."""
    rows = max(1000, _POOL_CELLS // values.shape[1])
    pool, rng = values[-rows:].clone(), stream(0)
    for column in (~observed[-rows:]).any(0).nonzero().flatten():
        gaps, known = ~observed[-rows:, column], values[observed[:, column], column]
        if len(known):
            pool[gaps, column] = known[integers(len(known), (int(gaps.sum()),), known, rng)]
    return pool


@GENERATORS.register("climatology")
class Climatology(Sampler):
    """Random horizons of the training rows, to which the transforms add trend and seasons."""

    conditional = False
    pool: Tensor  # [row, column]

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape, context=1)
        self.register_buffer("pool", torch.zeros(1, shape.columns))

    def initialise(self, train: Series) -> None:
        self.pool = resampling_pool(train.values, train.mask)

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        stretch = self.shape.horizon
        size = paths, len(history.values), -(-horizon // stretch), 1
        starts = integers(len(self.pool), size, self.pool, rng)
        rows = (starts + torch.arange(stretch, device=starts.device)).flatten(2)[..., :horizon]
        return self.pool[rows % len(self.pool)]  # wrapping round makes every row equally likely
