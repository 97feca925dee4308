"""A first-order autoregression per column: a baseline, and where the SDE-GAN's forecasts start."""

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.methods.baselines.climatology import resampling_pool
from tsgan_lab.randomness import integers, normal

_MOST_PERSISTENCE = 0.9999


class Reversion(nn.Module):
    """Y(t + 1) = mean + persistence (Y(t) - mean) + shock, an Ornstein-Uhlenbeck process."""

    mean: Tensor
    shock_sd: Tensor

    def __init__(self, columns: int) -> None:
        super().__init__()
        # Behind a tanh, so that no gradient step can make the process explode.
        self.raw_persistence = nn.Parameter(torch.zeros(columns))
        self.register_buffer("mean", torch.zeros(columns))
        self.register_buffer("shock_sd", torch.ones(columns))

    @property
    def persistence(self) -> Tensor:
        return self.raw_persistence.tanh()

    @torch.no_grad()
    def fit(self, train: Series) -> tuple[Tensor, Tensor]:
        """Least squares on observed neighbours. Returns the shocks [row, column] and their mask."""
        self.mean = (train.values * train.mask).sum(0) / train.mask.sum(0).clamp(min=1)
        centred, pairs = train.values - self.mean, train.mask[1:] & train.mask[:-1]
        before, after = centred[:-1] * pairs, centred[1:] * pairs
        slope = (before * after).sum(0) / before.square().sum(0).clamp(min=1e-12)
        self.raw_persistence.copy_(slope.clamp(-_MOST_PERSISTENCE, _MOST_PERSISTENCE).atanh())
        # A column that is never observed twice in a row keeps its whole spread as shocks.
        observed = torch.where(pairs.any(0), pairs, train.mask[1:])
        shocks = (centred[1:] - self.persistence * before) * observed
        self.shock_sd = (shocks.square().sum(0) / observed.sum(0).clamp(min=1)).sqrt()
        return shocks, observed

    def latest(self, history: History, paths: int, rng: torch.Generator) -> Tensor:
        """The row before the origin, [path, batch, column]; in a gap, a draw of what it was."""
        last = history.values[:, -1].expand(paths, -1, -1)
        unseen = (history.mask.flip(1).cumsum(1) == 0).sum(1)
        if not unseen.any():
            return last
        persistence = self.persistence.detach()
        kept = persistence**unseen
        sd = self.shock_sd * ((1 - kept**2) / (1 - persistence**2).clamp(min=1e-7)).sqrt()
        return self.mean + kept * (last - self.mean) + sd * normal(last.shape, last, rng)

    def forward(self, start: Tensor, shocks: Tensor) -> Tensor:
        """From `start` [..., column] under `shocks` [..., time, column]."""
        persistence, rows = self.persistence, [start - self.mean]
        for shock in shocks.unbind(-2):
            rows.append(torch.addcmul(shock, persistence, rows[-1]))
        return torch.stack(rows[1:], -2) + self.mean


@GENERATORS.register("ar1")
class AR1(Sampler):
    """Shocks are resampled as whole training rows, which keeps the columns' dependence."""

    shocks: Tensor  # [row, column]

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.reversion = Reversion(shape.columns).requires_grad_(False)
        self.register_buffer("shocks", torch.zeros(1, shape.columns))

    @property
    def least_context(self) -> int:
        return 1

    def initialise(self, train: Series) -> None:
        self.shocks = resampling_pool(*self.reversion.fit(train))

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        start = self.reversion.latest(history, paths, rng)
        picks = integers(len(self.shocks), (*start.shape[:2], horizon), start, rng)
        return self.reversion(start, self.shocks[picks])
