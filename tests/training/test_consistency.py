import pytest
import torch
from torch import nn

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.losses.objective import Objective
from tsgan_lab.randomness import normal, seeded, stream
from tsgan_lab.training.consistency import MultiStep


class Walker(Sampler):
    """A random walk with a drift and a step size to learn."""

    def __init__(self, drift, size):
        super().__init__(Shape(1, 2, 8))
        self.drift, self.size = nn.Parameter(torch.tensor(drift)), nn.Parameter(torch.tensor(size))

    def sample(self, history, horizon, paths, rng):
        noise = normal((paths, len(history.values), horizon, 1), history.values, rng)
        return history.values[:, -1:] + (self.drift + self.size * noise).cumsum(2)


def regulariser(kind, series, order=3):
    objective = Objective(
        "non_saturating", multi_step=kind, multi_step_order=order, multi_step_weight=1, free_steps=8
    )
    with seeded(0):
        return MultiStep(objective, series, context=2, batch_size=32)


@pytest.mark.parametrize("order", [1, 3, 8])
def test_differences_span_n_steps_and_skip_gaps(order):
    ramp = torch.arange(200.0)[:, None]
    ramp[::7] = torch.nan
    series = Series.of(ramp)
    multi_step = regulariser("mmd", series, order)
    fake, real, observed = multi_step.differences(Walker(1.0, 0.0), series, stream(0))
    assert fake.shape == (32, 9 - order, 1) and observed.any() and not observed.all()
    assert torch.allclose(real[observed] * multi_step.unit, torch.tensor(float(order)))
    assert torch.equal(fake[~observed], real[~observed])


@pytest.mark.parametrize("kind", ["mmd", "critic"])
def test_the_regulariser_alone_teaches_a_free_run_its_drift_and_spread(kind):
    rng = stream(0)
    series = Series.of((0.5 + torch.randn(20_000, 1, generator=rng)).cumsum(0))
    walker, multi_step = Walker(0.0, 0.4), regulariser(kind, series)
    optimiser = torch.optim.Adam(walker.parameters(), 0.01, (0.5, 0.99))
    if kind == "critic":
        critic_optimiser = torch.optim.Adam(multi_step.critic.parameters(), 0.003, (0.5, 0.99))
    visited = []
    for _ in range(300):
        if kind == "critic":
            critic_optimiser.zero_grad()
            multi_step.critic_terms(walker, series, rng)["loss"].backward()
            critic_optimiser.step()
        optimiser.zero_grad()
        multi_step.generator_terms(walker, series, torch.tensor(1.0), rng)["loss"].backward()
        optimiser.step()
        visited.append([walker.drift.item(), walker.size.item()])
    assert torch.tensor(visited[150:]).mean(0).tolist() == pytest.approx([0.5, 1.0], abs=0.1)
