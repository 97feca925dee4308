"""MaWGAN's three networks (Jones, Poudevigne-Durance and Qin 2022, section 2.2).

The generator G draws a window of k + 1 rows, the forecaster F draws the next row from the last k,
and the critic C scores a masked window. Each is an MLP with one hidden layer.

A window is flattened into one vector of cells, and tensors are [fit, batch, cell]. A "fit" is an
independent set of networks: one for all columns together, or one per column.

The paper names no activation and prints U(0, 1) noise; the authors' code has tanh and normal noise.
With ReLU, F is unbounded and many free runs blow up. Both are settings.

Departures, each behind a setting:

- `gaussian_start`: G and F start as the Gaussian that fits the masked windows, and their MLPs learn
  a residual on its standard normal noise. A critic barely sees one-step errors that are small
  beside the series' sd, yet a free run adds them up. This way they start at the right size, and are
  learnt in units of their own sd.
- `reads_mask`: C is told which cells are gaps, since a zero is also a standardised series' mean.
- `regression`: the networks model what the calendar and the known covariates leave unexplained.
"""

from dataclasses import dataclass
from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.methods.baselines.known_effects import ResidualSampler
from tsgan_lab.methods.mawgan.masked_gaussian import condition, fit_gaussian, stable_regression
from tsgan_lab.methods.mawgan.stacked import Activation, StackedMlp
from tsgan_lab.randomness import normal, uniform

# The default lag, by rules chosen by trial: at least 8 if the window then has at most 256 cells,
# and 8 training rows for each.
_MIN_DEFAULT_LAG = 8
_MAX_DEFAULT_CELLS = 256
_ROWS_PER_CELL = 8
# F's MLP reads the past clipped to this many sds. Beyond that only the stable linear part responds,
# which keeps free runs bounded.
INPUT_LIMIT = 4.0


@dataclass(frozen=True)
class Layout:
    """How the rows of a series are flattened into each fit's vectors, oldest row first."""

    fits: int
    width: int  # columns per fit
    lag: int  # the paper's k

    @classmethod
    def of(cls, shape: Shape, lag: int | None, separate_columns: bool) -> "Layout":
        """By default the lag spans the shortest season, if the window then stays small enough."""
        fits, width = (shape.columns, 1) if separate_columns else (1, shape.columns)
        if lag is None:
            wanted = max([_MIN_DEFAULT_LAG, *(season + 1 for season in shape.seasons[:1])])
            cells = min(_MAX_DEFAULT_CELLS, shape.train_rows // _ROWS_PER_CELL)
            lag = max(1, min(wanted, shape.context, cells // width - 1))
        return cls(fits, width, lag)

    @property
    def past(self) -> int:
        """The cells in k rows."""
        return self.lag * self.width

    @property
    def cells(self) -> int:
        """The cells in a window of k + 1 rows."""
        return self.past + self.width

    def vectors(self, rows: Tensor) -> Tensor:  # [batch, time, column] -> [fit, batch, cell]
        return rows.unflatten(2, (self.fits, self.width)).permute(2, 0, 1, 3).flatten(2)

    def rows(self, vectors: Tensor) -> Tensor:  # [fit, batch, cell] -> [batch, time, column]
        return vectors.unflatten(2, (-1, self.width)).permute(1, 2, 0, 3).flatten(2)

    def windows(self, table: Tensor) -> Tensor:  # [row, column] -> a view [fit, window, cell]
        return self.vectors(table[None])[:, 0].unfold(1, self.cells, self.width)


@GENERATORS.register("mawgan")
class MaWGANSampler(ResidualSampler):
    """The generator G and the forecaster F. With x the last k rows and z noise, the paper's are

        G(z)    = joint(z)                                                  [cells]
        F(x, z) = forecaster([x, z])                                        [width]

    and with `gaussian_start`, where both MLPs start at 0,

        G(z)    = mean + (z + joint(z)) @ root
        F(x, z) = intercept + x @ slopes + (z + forecast_residual(x, z)) @ error_root

    G starts a synthetic series and draws the gaps in a history. F continues either.

    Args:
        shape: The sizes of the data.
        lag: k; None for the rule in `Layout.of`.
        hidden: The width of both MLPs.
        separate_columns: Whether each column has networks of its own.
        gaussian_start: See above.
        activation: The MLPs' activation.
        noise: The distribution of z. "auto" is normal with `gaussian_start`, and else uniform.
        regression: Whether a regression on the calendar and the known covariates is taken off
            first, and added back to each draw (`ResidualSampler`).
    """

    mean: Tensor  # of a window
    root: Tensor  # the upper Cholesky factor of a window's covariance
    slopes: Tensor  # of the regression of a window's last row on the k before it
    intercept: Tensor
    error_root: Tensor  # the upper Cholesky factor of that regression's error covariance
    correction: Tensor  # an intercept and slopes that `match_moments` subtracts from F's MLP

    def __init__(
        self,
        shape: Shape,
        lag: PositiveInt | None = None,
        hidden: PositiveInt = 64,
        separate_columns: bool = False,
        gaussian_start: bool = True,
        activation: Activation = "relu",
        noise: Literal["auto", "uniform", "normal"] = "auto",
        regression: bool = False,
    ) -> None:
        if gaussian_start and noise == "uniform":
            raise TsganError(
                "The Gaussian start bends normal noise. For model.generator.noise=uniform, set "
                "model.generator.gaussian_start=false, or use model=mawgan_paper."
            )
        layout = Layout.of(shape, lag, separate_columns)
        super().__init__(shape, layout.lag, regression)
        self.layout, self.hidden, self.gaussian_start = layout, hidden, gaussian_start
        fits, cells, width = layout.fits, layout.cells, layout.width
        self.noise = normal if gaussian_start or noise == "normal" else uniform
        self.joint = StackedMlp(fits, cells, hidden, cells, activation)
        self.forecaster = StackedMlp(fits, cells, hidden, width, activation)
        self.register_buffer("mean", torch.zeros(fits, 1, cells))
        self.register_buffer("root", torch.eye(cells).repeat(fits, 1, 1))
        self.register_buffer("slopes", torch.zeros(fits, layout.past, width))
        self.register_buffer("intercept", torch.zeros(fits, 1, width))
        self.register_buffer("error_root", torch.eye(width).repeat(fits, 1, 1))
        self.register_buffer("correction", torch.zeros(fits, 1 + layout.past, width))
        if gaussian_start:
            for parameter in (
                *self.joint.output.parameters(),
                *self.forecaster.output.parameters(),
            ):
                nn.init.zeros_(parameter)

    def fit_residuals(self, train: Series) -> None:
        layout = self.layout
        if len(train) < layout.lag + 2:
            raise TsganError(
                f"A lag of {layout.lag} needs more than the {len(train)} training rows. "
                "Lower model.generator.lag, or give more rows."
            )
        mean, covariance = fit_gaussian(
            layout.windows(train.values.cpu()), layout.windows(train.mask.cpu()), layout.width
        )
        # The training rows cannot tell an autoregressive root that is closer to 1 from a unit root.
        slopes = stable_regression(covariance, layout.width, radius=1 - 0.5 / len(train))
        self.mean.copy_(mean)
        self.root.copy_(torch.linalg.cholesky(covariance).mT)
        self.error_root.copy_(self.root[:, layout.past :, layout.past :])
        self.slopes.copy_(slopes)
        self.intercept.copy_(mean[..., layout.past :] - mean[..., : layout.past] @ slopes)

    def draw_windows(self, count: int, rng: torch.Generator) -> Tensor:
        """G(z): [fit, count, cell]."""
        noise = self.noise((self.layout.fits, count, self.layout.cells), self.mean, rng)
        if not self.gaussian_start:
            return self.joint(noise)
        return torch.baddbmm(self.mean, noise + self.joint(noise), self.root)

    def draw_next(self, past: Tensor, rng: torch.Generator) -> Tensor:
        """F(x, z): k rows [fit, batch, cell] -> the next, [fit, batch, width]."""
        noise = self.noise((*past.shape[:2], self.layout.width), past, rng)
        if not self.gaussian_start:
            return self.forecaster(torch.cat([past, noise], -1))
        errors = noise + self.forecast_residual(past, noise)
        return torch.baddbmm(self.intercept, past, self.slopes).baddbmm(errors, self.error_root)

    def forecast_residual(self, past: Tensor, noise: Tensor) -> Tensor:
        """What F's MLP adds to the normal noise: [fit, batch, width]."""
        past = past.clamp(-INPUT_LIMIT, INPUT_LIMIT)
        # The noise is scaled by √k, so that its one row weighs as much as k rows of history.
        residual = self.forecaster(torch.cat([past, noise * self.layout.lag**0.5], -1))
        intercept, slopes = self.correction[:, :1], self.correction[:, 1:]
        return residual - torch.baddbmm(intercept, past, slopes)

    def roll(self, past: Tensor, steps: int, rng: torch.Generator) -> Tensor:
        """A free run: the k rows of `past` [fit, batch, cell], followed by `steps` more from F."""
        rows = [past]
        for _ in range(steps):
            rows.append(self.draw_next(past, rng))
            past = torch.cat([past[..., self.layout.width :], rows[-1]], -1)
        return torch.cat(rows, -1)

    def sample_residuals(
        self, history: History, horizon: int, paths: int, rng: torch.Generator
    ) -> Tensor:
        past = self._past_with_drawn_gaps(history, paths, rng).flatten(1, 2)
        future = self.roll(past, horizon, rng)[..., self.layout.past :]
        return self.layout.rows(future).unflatten(0, (paths, -1))

    def simulate(self, history: History, length: int, paths: int, rng: torch.Generator) -> Tensor:
        """Each series starts from one draw of G. The history's values are not used."""
        first, rest = self.draw_windows(paths * len(history.values), rng).tensor_split(
            [self.layout.width], -1
        )
        series = torch.cat([first, self.roll(rest, length - self.layout.lag - 1, rng)], -1)
        residuals = self.layout.rows(series)[:, :length].unflatten(0, (paths, -1))
        return self.with_effects(residuals, history)

    def floats_per_path(self, horizon: int) -> int:
        per_fit = 2 * self.hidden + 10 * self.layout.cells
        return super().floats_per_path(horizon) + self.layout.fits * per_fit

    @torch.no_grad()
    def _past_with_drawn_gaps(self, history: History, paths: int, rng: torch.Generator) -> Tensor:
        """The last k rows, [fit, path, batch, cell]. Each path has its own draw of the gaps."""
        layout = self.layout
        values, observed = (
            layout.vectors(table[:, -layout.lag :]) for table in (history.values, history.mask)
        )
        past = values[:, None].repeat(1, paths, 1, 1)
        gappy = ~observed.all(2).all(0)
        if gappy.any():
            draws = self.draw_windows(paths * int(gappy.sum()), rng)[..., : layout.past]
            # On the CPU, since not every accelerator has the double precision that this needs.
            root = self.root[:, : layout.past, : layout.past].cpu().double()
            given = values[:, gappy].cpu(), observed[:, gappy].cpu()
            drawn = condition(draws.unflatten(1, (paths, -1)).cpu(), *given, root.mT @ root)
            past[:, :, gappy] = drawn.to(past)
        return past


@CRITICS.register("mawgan")
class MaWGANCritic(nn.Module):
    """C(u ⊙ v) = MLP(u ⊙ v), for a window u and its mask v. The output is unbounded.

    Args:
        shape: The sizes of the data.
        lag, separate_columns: They must be the generator's.
        hidden: The MLP's width.
        reads_mask: Whether the MLP also reads v.
        activation: The MLP's activation.
    """

    def __init__(
        self,
        shape: Shape,
        lag: PositiveInt | None = None,
        hidden: PositiveInt = 64,
        separate_columns: bool = False,
        reads_mask: bool = True,
        activation: Activation = "relu",
    ) -> None:
        super().__init__()
        self.layout = layout = Layout.of(shape, lag, separate_columns)
        self.reads_mask = reads_mask
        inputs = layout.cells * (2 if reads_mask else 1)
        self.network = StackedMlp(layout.fits, inputs, hidden, 1, activation)

    def forward(self, windows: Tensor, mask: Tensor) -> Tensor:
        """Masked windows [n, fit, batch, cell] that share one mask -> scores [n, fit, batch]."""
        if self.reads_mask:
            windows = torch.cat([windows, mask.to(windows).expand_as(windows)], -1)
        scores = self.network(windows.transpose(0, 1).flatten(1, 2))
        return scores.view(self.layout.fits, len(windows), -1).transpose(0, 1)
