"""The generator that models and runs of format 1 have."""

import numpy as np
import pytest
import torch

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.losses.objective import Objective
from tsgan_lab.methods.baselines.format1.linear import Linear
from tsgan_lab.methods.pathgan.format1.networks import PathGenerator
from tsgan_lab.methods.pathgan.format1.training import PathGAN
from tsgan_lab.methods.pathgan.format2.critic import RampCritic
from tsgan_lab.randomness import seeded, stream
from tsgan_lab.training.method import Parts
from tsgan_lab.training.optimiser import Optimiser

ROWS = 4000
SHAPE = Shape(2, 8, 4, train_rows=ROWS, calendar=1, known=1)


@pytest.fixture(scope="module")
def stormy():
    """Two correlated columns of noise, four times as wide when a flag known in advance is up."""
    rng = np.random.default_rng(0)
    flag = (rng.random((ROWS, 1)) < 0.5).astype(float)
    shocks = np.sqrt(0.8) * rng.normal(size=(ROWS, 1)) + np.sqrt(0.2) * rng.normal(size=(ROWS, 2))
    return Series.of(torch.tensor(shocks * (0.5 + 1.5 * flag)).float(), torch.tensor(flag).float())


def trained(series, objective, steps):
    with seeded(0):
        generator = PathGenerator(SHAPE, hidden=16)
        prepared = generator.initialise(series)
        critic = RampCritic(SHAPE, hidden=32) if objective.adversarial else None
        parts = Parts(generator, critic, objective, series, 0, max(1, steps), 0.9, prepared)
        method = PathGAN(parts, 128, Optimiser(lr=0.02, schedule="linear"), Optimiser(lr=0.005))
        for _ in range(steps):
            method.advance()
    return method.averaged_generator()


def draw(model, series, horizon=4):
    history = series.history(torch.arange(3000, 3200), model.context)
    return model.sample(history, horizon, 200, stream(0))


@pytest.fixture(scope="module")
def by_crps(stormy):
    return trained(stormy, Objective(crps_weight=1.0), 250)


def test_untrained_it_draws_nearly_the_paths_of_the_ridge(stormy):
    ridge = Linear(SHAPE)
    ridge.initialise(stormy)
    ours, theirs = draw(trained(stormy, Objective(crps_weight=1.0), 0), stormy), draw(ridge, stormy)
    assert (ours - theirs).std() < 0.11 * theirs.std()


def test_it_learns_a_spread_that_depends_on_the_calendar(stormy, by_crps):
    low, high = draw(by_crps, stormy)[:, :, 0].quantile(torch.tensor([0.16, 0.84]), dim=0)
    spread, up = (high - low) / 2, stormy.features[3000:3200, 0] == 1
    assert spread[up].mean() == pytest.approx(2.0, rel=0.15)
    assert spread[~up].mean() == pytest.approx(0.5, rel=0.15)


def test_the_columns_keep_their_correlation(stormy, by_crps):
    first_step = draw(by_crps, stormy)[:, :, 0]
    standardised = ((first_step - first_step.mean(0)) / first_step.std(0)).flatten(0, 1)
    assert torch.corrcoef(standardised.T)[0, 1] == pytest.approx(0.8, abs=0.07)


def test_a_first_step_does_not_depend_on_how_many_follow(stormy, by_crps):
    torch.testing.assert_close(draw(by_crps, stormy, 1), draw(by_crps, stormy, 9)[:, :, :1])


def test_the_critic_alone_teaches_the_generator_to_narrow_after_a_calm():
    rng = np.random.default_rng(0)
    size = np.repeat(np.tile([0.3, 2.0], ROWS // 200), 100)[:, None]
    values = torch.tensor(size * rng.normal(size=(ROWS, 2))).float()
    series = Series.of(values, torch.tensor(size > 1).float())
    spread = draw(trained(series, Objective("non_saturating"), 300), series).std(0)
    assert spread[10:90].mean() < 0.6 * spread[110:190].mean()
