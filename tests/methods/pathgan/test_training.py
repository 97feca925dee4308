import holidays
import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from scipy.signal import lfilter
from scoringrules import quantile_score as their_quantile_score

import tsgan_lab
from tsgan_lab.data.calendar import calendar_features
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.losses.objective import Objective
from tsgan_lab.methods.baselines.copula.gaussian import Outlook
from tsgan_lab.methods.baselines.linear import RobustLinear
from tsgan_lab.methods.baselines.marginals import knot_scores, pinball_loss
from tsgan_lab.methods.pathgan.critic import PathCritic
from tsgan_lab.methods.pathgan.inputs import learnable_features
from tsgan_lab.methods.pathgan.networks import PathGenerator
from tsgan_lab.methods.pathgan.training import PathGAN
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


def trained(series, objective, steps, shape=SHAPE, lr=0.02):
    with seeded(0):
        generator = PathGenerator(shape, hidden=16)
        prepared = generator.initialise(series)
        critic = PathCritic(shape, hidden=32) if objective.adversarial else None
        parts = Parts(generator, critic, objective, series, 0, max(1, steps), 0.9, prepared)
        method = PathGAN(parts, 128, Optimiser(lr=lr, schedule="linear"), Optimiser(lr=0.005))
        for _ in range(steps):
            method.advance()
    return method.averaged_generator()


@torch.no_grad()
def draw(model, series, horizon=4):
    history = series.history(torch.arange(3000, 3200), model.context)
    return model.sample(history, horizon, 200, stream(0))


@pytest.fixture(scope="module")
def by_crps(stormy):
    return trained(stormy, Objective(crps_weight=1.0), 250)


def test_untrained_it_has_the_quantiles_of_the_ridge(stormy):
    ridge = RobustLinear(SHAPE)
    ridge.initialise(stormy)
    ours, theirs = draw(trained(stormy, Objective(crps_weight=1.0), 0), stormy), draw(ridge, stormy)
    levels = torch.tensor([0.1, 0.5, 0.9])
    difference = ours.quantile(levels, dim=0) - theirs.quantile(levels, dim=0)
    assert difference.mean((1, 2, 3)).abs().max() < 0.03 * theirs.std()


def test_it_learns_a_spread_that_depends_on_the_calendar(stormy, by_crps):
    low, high = draw(by_crps, stormy)[:, :, 0].quantile(torch.tensor([0.16, 0.84]), dim=0)
    spread, up = (high - low) / 2, stormy.features[3000:3200, 0] == 1
    assert spread[up].mean() == pytest.approx(2.0, rel=0.15)
    assert spread[~up].mean() == pytest.approx(0.5, rel=0.25)


def test_the_columns_keep_their_correlation(stormy, by_crps):
    first_step = draw(by_crps, stormy)[:, :, 0]
    standardised = ((first_step - first_step.mean(0)) / first_step.std(0)).flatten(0, 1)
    assert torch.corrcoef(standardised.T)[0, 1] == pytest.approx(0.8, abs=0.08)


def test_whatever_the_copula_learns_a_path_is_standard_normal_at_each_lead(stormy):
    model = trained(stormy, Objective(crps_weight=1.0), 0)
    model.copula.gaussian.cholesky[:] = torch.linalg.cholesky(0.2 * torch.eye(4) + 0.8)
    model.copula.controls.bias.copy_(torch.tensor([1.0, -0.7, 0.8, 1.0, -1, 0, 1, -1, -1, 1]))
    shocks = torch.randn(4000, 2, 4, generator=stream(1))
    outlook = Outlook(torch.zeros(2, 8), torch.tensor([[2.0, 1, -1, -2], [1, -1, 3, -3]]))
    scores = model.copula(shocks, outlook, stream(0)).flatten(1)
    assert min(stats.kstest(lead, "norm").pvalue for lead in scores.T) > 0.001


@pytest.mark.slow
def test_the_critic_teaches_paths_to_jump_where_the_real_ones_do():
    """A walk whose steps are mostly tiny and sometimes large: a Gaussian copula smears them out."""
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(ROWS, 1)) * np.exp(rng.normal(size=(ROWS, 1)))
    series = Series.of(torch.tensor(steps.cumsum(0)).float())
    shape = Shape(1, 8, 8, train_rows=ROWS)

    def calm_share(objective):
        moves = (
            draw(trained(series, objective, 400, shape, lr=0.003), series, 8)
            .diff(dim=2)[:, :, 3:]
            .abs()
        )
        return (moves < 0.25 * moves.mean()).float().mean()

    real = (abs(steps) < 0.25 * abs(steps).mean()).mean()
    without = calm_share(Objective(crps_weight=1.0))
    with_critic = calm_share(Objective("wasserstein", 0.1, 1.0, 1.0))
    assert abs(with_critic - real) < 0.75 * abs(without - real)


@pytest.mark.slow
def test_the_critic_teaches_that_a_cycle_is_larger_or_smaller_as_a_whole():
    """A cycle whose amplitude drifts. A Gaussian copula gives half of that error to its phase."""
    rng, time = np.random.default_rng(0), np.arange(ROWS)
    wave = np.sin(2 * np.pi * time / 8)
    amplitude = 4 + lfilter([0.44], [1, -0.9], rng.normal(size=ROWS))
    values = amplitude * wave + 0.3 * rng.normal(size=ROWS)
    series = Series.of(torch.tensor(values[:, None]).float())
    shape, rows = (
        Shape(1, 8, 8, (8,), train_rows=ROWS),
        np.arange(3000, 3200)[:, None] + np.arange(8),
    )

    def sd_of_the_amplitude(objective):
        paths = draw(trained(series, objective, 400, shape, lr=0.003), series, 8)[..., 0].numpy()
        drawn, real = (paths * wave[rows]).sum(2), (values * wave)[rows].sum(1)
        return drawn.std(0).mean() / (real - drawn.mean(0)).std()

    without = sd_of_the_amplitude(Objective(crps_weight=1.0))
    with_critic = sd_of_the_amplitude(Objective("wasserstein", 0.1, 1.0, 1.0))
    assert abs(with_critic - 1) < 0.6 * abs(without - 1)


def test_the_loss_is_the_pinball_loss_of_another_library():
    knots, target = torch.randn(5, 13, generator=stream(0)).sort().values, torch.arange(5.0) - 2
    scores = knot_scores(knots).numpy()
    theirs = their_quantile_score(target[:, None].numpy(), knots.numpy(), stats.norm.cdf(scores))
    expected = 2 * np.average(theirs, 1, np.exp(-(scores**2) / 4))
    np.testing.assert_allclose(pinball_loss(knots, target), expected, rtol=1e-4)


def test_the_network_may_not_read_the_date_from_two_years_of_yearly_waves():
    index = pd.date_range("2015", "2017", freq="D")
    features = torch.tensor(calendar_features(index, None, pd.Timedelta(days=1)))
    assert learnable_features(features, 14).tolist() == [1] * 8 + [0] * 6


def test_a_simulated_year_keeps_its_shape_and_rests_on_holidays(tmp_path):
    def usual(index):
        holiday = pd.Index(index.date).isin(list(holidays.DE(years=set(index.year))))
        works = (index.day_of_week < 5) & ~holiday
        return 50 + 10 * works + 5 * np.cos(2 * np.pi * index.day_of_year / 365)

    index = pd.date_range("2008", "2018-12-31", freq="D")
    load = pd.DataFrame(
        {"load": usual(index) + np.random.default_rng(0).normal(size=len(index))}, index
    )
    overrides = ["data.holidays=DE", "trainer.max_steps=30"]
    tsgan_lab.fit(load, model="pathgan", horizon=7, overrides=overrides).save(tmp_path / "model")
    year = tsgan_lab.load(tmp_path / "model").simulate(365, paths=50)
    miss = np.abs(year.samples.mean(0)[:, 0] - usual(year.index)).to_numpy()
    assert miss.mean() < 0.5
    assert miss[year.index == "2019-05-30"] < 2  # Ascension Day, a Thursday
    assert year.samples[:, -60:].std(0).mean() == pytest.approx(1, rel=0.2)
