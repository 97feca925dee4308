"""The Latent ODE (Chen et al. 2018), which Di Persio et al. (2024) specify but do not score.

Their paper states the sizes and the optimiser (sections 3.2.4 and 3.2.5). The encoder and the
learnt sd of the observations are our choices.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.recurrence import read
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.methods.sdegan.euler import DURATION, perceptron, step_size
from tsgan_lab.methods.sdegan.networks import chain_scenarios
from tsgan_lab.randomness import normal

_MIN_SD = 0.01  # without it, the likelihood of a constant column has no maximum


@GENERATORS.register("latent_ode")
class LatentODE(Sampler):
    """A variational autoencoder of whole paths. It draws scenarios, which ignore the history:

        Z ~ N(0, I),    X(0) = ζ(Z),    dX = f(t, X) dt,    Y = α X + β

    In training, a GRU reads a real path backwards and gives the posterior of its Z.

    Args:
        shape: The sizes of the data.
        state_size: The size of X, and of the GRU's state.
        width: The hidden width of ζ and f.
        initial_noise: The size of Z.
        observation_noise: Whether draws add N(0, sd²) to Y. Without it, Z is the only randomness.
    """

    conditional = False

    def __init__(
        self,
        shape: Shape,
        state_size: PositiveInt = 16,
        width: PositiveInt = 16,
        initial_noise: PositiveInt = 3,
        observation_noise: bool = False,
    ) -> None:
        super().__init__(shape, context=1)
        self.initial_noise, self.observation_noise = initial_noise, observation_noise
        self.encoder = nn.GRU(2 * shape.columns, state_size, batch_first=True)
        self.moments = nn.Linear(state_size, 2 * initial_noise)
        self.initial = perceptron(initial_noise, width, state_size)
        self.drift = perceptron(1 + state_size, width, state_size)
        self.readout = nn.Linear(state_size, shape.columns)
        self.log_sd = nn.Parameter(torch.full((shape.columns,), -1.0))

    @property
    def sd(self) -> Tensor:
        """The sd of an observation around Y: [column]."""
        return self.log_sd.exp() + _MIN_SD

    def posterior(self, paths: Tensor, observed: Tensor) -> tuple[Tensor, ...]:
        """The mean and the log sd of Z, given [batch, time, column]."""
        inputs = torch.cat([paths.where(observed, 0), observed.to(paths)], -1)
        return self.moments(read(self.encoder, inputs.flip(1))[0][:, -1]).chunk(2, -1)

    def solve(self, latent: Tensor, rows: int) -> Tensor:
        """Y, [batch, rows, column], by the Euler steps that the SDE takes."""
        states, step = [self.initial(latent)], step_size(self.shape.horizon)
        for n in range(rows - 1):
            inputs = nn.functional.pad(states[-1], (1, 0), value=n * step / DURATION)
            states.append(states[-1].add(self.drift(inputs).tanh(), alpha=step))
        return self.readout(torch.stack(states, 1))

    def sample(self, history: History, horizon: int, paths: int, rng: torch.Generator) -> Tensor:
        def scenarios(count: int, rows: int) -> Tensor:
            return self.solve(normal((count, self.initial_noise), self.log_sd, rng), rows)

        rows = chain_scenarios(scenarios, paths * len(history.values), horizon, self.shape.horizon)
        if self.observation_noise:
            rows = rows + self.sd * normal(rows.shape, rows, rng)
        return rows.unflatten(0, (paths, -1))

    def floats_per_path(self, horizon: int) -> int:
        rows = horizon + self.shape.horizon
        return super().floats_per_path(horizon) + 2 * rows * self.readout.in_features
