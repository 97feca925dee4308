from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter
from scipy.stats import skew
from statsmodels.tsa.stattools import acf

import tsgan_lab
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.losses.objective import Objective
from tsgan_lab.methods.mawgan.moments import match_moments, moment_drift
from tsgan_lab.methods.mawgan.networks import Layout, MaWGANCritic, MaWGANSampler
from tsgan_lab.methods.mawgan.stacked import StackedMlp
from tsgan_lab.methods.mawgan.training import MaWGAN
from tsgan_lab.randomness import seeded, stream
from tsgan_lab.training.method import Parts
from tsgan_lab.training.optimiser import Optimiser

WASSERSTEIN = Objective("wasserstein", penalty_weight=0.1)


def ar1(rows, columns=1, gaps=0.4, coefficient=0.8):
    rng = np.random.default_rng(0)
    values = lfilter([0.6], [1, -coefficient], rng.normal(size=(rows, columns)), axis=0)
    return np.where(rng.random(values.shape) < gaps, np.nan, values)


def method_on(
    series, steps=4, lag=2, objective=WASSERSTEIN, start=True, separate=False, batch=16, pause=0
):
    shape = Shape(series.values.shape[1], lag, 1, train_rows=len(series))
    with seeded(0):
        generator = MaWGANSampler(shape, lag, 32, separate, start)
        critic = MaWGANCritic(shape, lag, 32, separate)
    generator.initialise(series)
    optimiser = Optimiser(lr=5e-3, betas=(0.5, 0.9), schedule="linear")
    parts = Parts(generator, critic, objective, series, 0, steps, 0.0)
    return MaWGAN(parts, batch, 2, 1, True, 1.0, optimiser, optimiser, pause)


def trained(method):
    while method.steps_left:
        method.advance()
    return method


def series_of(values):
    return Series.of(torch.tensor(values, dtype=torch.float32))


@pytest.mark.parametrize("start", [True, False])
@pytest.mark.parametrize("objective", [WASSERSTEIN, Objective("non_saturating", crps_weight=1.0)])
def test_values_under_the_mask_change_neither_weights_nor_forecasts(start, objective):
    plain = series_of(ar1(200, columns=2))
    results = []
    for hidden in (plain.values, torch.nan, 1e9):
        series = replace(plain, values=plain.values.where(plain.mask, hidden))
        method = trained(method_on(series, objective=objective, start=start))
        forecasts = method.generator.sample(series.history(torch.arange(2, 30), 2), 3, 2, stream(0))
        results.append([forecasts, *method.state_dict().values()])
    for other in results[1:]:
        torch.testing.assert_close(other, results[0], rtol=0, atol=0)


@pytest.mark.parametrize("start", [True, False])
def test_a_stacked_fit_equals_the_same_fit_alone(start, monkeypatch):
    def same_for_each_fit(draw):
        def shared(*size, **options):
            one = draw(*size[-2:], **options)
            return one.expand(*size).clone()

        return shared

    values = ar1(120, columns=3)
    values[:, 0] = ar1(120, gaps=0)[:, 0]
    stacked = method_on(series_of(values), start=start, separate=True)
    first = {name: weights.detach().clone() for name, weights in stacked.named_parameters()}
    for name in ("rand", "randn"):
        monkeypatch.setattr(torch, name, same_for_each_fit(getattr(torch, name)))
    together = trained(stacked).generator.state_dict()
    for fit in range(3):
        alone = method_on(series_of(values[:, [fit]]), start=start)
        alone.load_state_dict({name: each[[fit]] for name, each in first.items()}, strict=False)
        expected = {name: each[[fit]] for name, each in together.items()}
        torch.testing.assert_close(
            trained(alone).generator.state_dict(), expected, atol=1e-4, rtol=0
        )


def test_each_stage_moves_its_own_network_and_the_critic():
    method = method_on(series_of(ar1(100)))
    networks = {
        "generator": method.generator.joint,
        "forecaster": method.generator.forecaster,
        "critic": method.critic.network,
    }
    assert set(method.optimisers) == set(networks)
    for moving in ("generator", "forecaster"):
        before = {name: net.output.weight.clone() for name, net in networks.items()}
        for _ in range(4):
            method.advance()
        moved = {n for n, net in networks.items() if not net.output.weight.equal(before[n])}
        assert moved == {moving, "critic"}


def test_the_critic_teaches_a_skew_that_the_gaussian_start_lacks():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((2000, 1)) < 0.4, np.nan, rng.exponential(size=(2000, 1)) - 1)
    method = trained(method_on(series_of(values), steps=200, lag=1, batch=128))
    with torch.no_grad():
        drawn = method.generator.roll(torch.zeros(1, 100, 1), 50, stream(0))[..., 1:].flatten()
    assert skew(drawn.numpy()) > 1.0  # an exponential has 2
    assert drawn.std() == pytest.approx(1, abs=0.15)


def test_a_tanh_network_is_tanh_between_its_two_layers():
    with seeded(0):
        network, inputs = StackedMlp(2, 3, 5, 4, "tanh"), torch.randn(2, 6, 3)
    torch.testing.assert_close(network(inputs), network.output(network.hidden(inputs).tanh()))


def test_only_the_forecaster_moves_while_the_critic_pauses():
    method = method_on(series_of(ar1(100)), pause=2)
    moved = []
    while method.steps_left:
        before = method.critic.network.output.weight.clone()
        method.advance()
        moved.append(not method.critic.network.output.weight.equal(before))
    assert moved == [True] * 4 + [False] * 2 + [True] * 4


@pytest.mark.slow
def test_the_papers_networks_learn_an_ar1_with_gaps_from_random_weights():
    quick = ["model.generator.lag=2", "data.split=[1,0,0]", "trainer.max_steps=300"]
    quick += ["model.method={batch_size:64,critic_pause:0}"]
    model = tsgan_lab.fit(pd.DataFrame(ar1(3000)), "mawgan_paper", 1, overrides=quick)
    paths = model.simulate(length=500, paths=10).samples[..., 0]
    assert paths.std() == pytest.approx(1, abs=0.25)
    assert np.mean([acf(path, nlags=1)[1] for path in paths]) == pytest.approx(0.8, abs=0.12)


def test_moment_drift_sees_shift_scale_and_slope_but_not_shape():
    noise, past = torch.randn(2, 1, 200_000, 1, generator=stream(0))
    assert moment_drift(noise, torch.full_like(noise, 0.5)) == pytest.approx(0.3125, abs=0.01)
    assert moment_drift(noise, noise) == pytest.approx(9, rel=0.03)
    assert moment_drift(noise, 0.5 * past, past) == pytest.approx(0.3125, abs=0.01)
    assert moment_drift(noise, noise.sign() - noise, past) == pytest.approx(0, abs=1e-3)


@torch.no_grad()
def test_matching_moments_brings_a_drifting_forecaster_back_to_the_fitted_scale():
    series = series_of(ar1(4000, coefficient=0.95, gaps=0) / 2)
    sampler = method_on(series).generator
    sampler.forecaster.output.weight.normal_(0, 0.1, generator=stream(0))
    sampler.forecaster.output.bias.fill_(1)

    def free_run():
        return sampler.roll(torch.zeros(1, 200, 2), 600, stream(1))[..., 100:]

    assert free_run().mean().abs() > 1
    match_moments(sampler, stream(2))
    assert float(free_run().mean()) == pytest.approx(float(series.values.mean()), abs=0.05)
    assert float(free_run().std()) == pytest.approx(float(series.values.std()), rel=0.05)


@pytest.fixture(scope="module")
def model():
    frame = pd.DataFrame({"load": 500 + 20 * ar1(3000)[:, 0]})
    return tsgan_lab.fit(frame, "mawgan", 2, overrides=["trainer.max_steps=100"])


def test_a_series_with_gaps_gives_complete_series_of_its_scale_and_dependence(model):
    paths = model.simulate(length=2000, paths=5).samples[..., 0]
    assert paths.mean() == pytest.approx(500, abs=4)
    assert paths.std() == pytest.approx(20, rel=0.1)
    measured = np.mean([acf(path, nlags=5) for path in paths], axis=0)
    assert measured == pytest.approx(0.8 ** np.arange(6), abs=0.08)


def test_a_closing_gap_makes_the_forecast_one_of_two_steps(model):
    history = pd.DataFrame({"load": [500.0] * 20 + [530.0]})
    two_steps = model.forecast(history, 2, paths=4000).samples[:, 1]
    after_gap = model.forecast(history.reindex(range(22)), 1, paths=4000).samples[:, 0]
    assert after_gap.mean() == pytest.approx(two_steps.mean(), abs=2)
    assert after_gap.std() == pytest.approx(two_steps.std(), rel=0.1)


def test_series_shorter_than_a_window_start_the_longer_ones_and_survive_saving(model, tmp_path):
    model.save(tmp_path / "model")
    short = tsgan_lab.load(tmp_path / "model").simulate(length=2, paths=3).samples
    assert short.shape == (3, 2, 1)
    assert short.std() > 0
    np.testing.assert_array_equal(short, model.simulate(length=2, paths=3).samples)


def test_columns_keep_their_correlation_beside_a_constant_and_a_duplicate():
    first, other = ar1(1500, columns=2, gaps=0).T
    frame = pd.DataFrame({"a": first, "b": -0.8 * first + 0.6 * other, "copy": first, "flat": 3.0})
    overrides = ["trainer.max_steps=10", "data.missing=0.4", "model.generator.lag=2"]
    drawn = tsgan_lab.fit(frame, "mawgan", 1, overrides=overrides).simulate(3000).samples[0]
    assert np.corrcoef(drawn[:, :3].T)[0] == pytest.approx([1, -0.8, 1], abs=0.08)
    assert (drawn[:, 3] == 3).all()


@pytest.mark.parametrize(
    ("columns", "seasons", "rows", "lag"),
    [(1, (), 5000, 8), (1, (24, 168), 5000, 25), (1, (24,), 100, 11), (862, (24,), 5000, 1)],
)
def test_the_default_lag_spans_a_season_where_the_data_allows(columns, seasons, rows, lag):
    assert Layout.of(Shape(columns, 48, 1, seasons, rows), None, False).lag == lag


@pytest.mark.parametrize(
    ("override", "reason"),
    [
        ("loss=crps", "adversarial"),
        ("model.critic.lag=2", "generator's lag"),
        ("model.generator.noise=uniform", "gaussian_start=false"),
    ],
)
def test_settings_that_cannot_train_are_refused(override, reason, hourly):
    with pytest.raises(TsganError, match=reason):
        tsgan_lab.fit(hourly(), "mawgan", 1, overrides=[override])
