import logging
from dataclasses import replace

import numpy as np
import pytest
import torch

import tsgan_lab
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.sampler import Sampler
from tsgan_lab.losses.objective import Objective
from tsgan_lab.methods.forgan.networks import ForGANCritic, ForGANGenerator
from tsgan_lab.randomness import seeded, stream
from tsgan_lab.running.trainer.loop import describe_optimisers
from tsgan_lab.training.method import Method, Parts, Phase, Update
from tsgan_lab.training.monitor import Monitor
from tsgan_lab.training.one_step import OneStepGAN
from tsgan_lab.training.optimiser import Optimiser

SHAPE = Shape(1, 4, 1)


class Weight(Sampler):
    def __init__(self):
        super().__init__(SHAPE)
        self.value = torch.nn.Parameter(torch.zeros(()))

    def sample(self, history, horizon, paths, rng):
        return self.value.expand(paths, len(history.values), horizon, 1)


class Slope(Method):
    """Both losses have a gradient of -5, so that the weights count the updates."""

    def __init__(self, max_steps, average=0.0, first_phase=0, **optimiser):
        series = Series.of(torch.zeros(9, 1))
        super().__init__(
            Parts(Weight(), Weight(), Objective("minimax"), series, 0, max_steps, average)
        )
        self.optimiser, self.first_phase = Optimiser("sgd", lr=0.2, **optimiser), first_phase

    def phases(self):
        def loss(rng):
            return {"loss": -5 * (self.generator.value + self.critic.value)}

        generator = Update("generator", self.generator, self.optimiser, loss)
        critic = Update("critic", self.critic, self.optimiser, loss, repeats=3, every=2)
        return [Phase("first", [generator], self.first_phase), Phase("last", [critic, generator])]

    def finish(self):
        while self.steps_left:
            self.advance()
        return self


def test_steps_count_generator_updates_and_cap_each_phase():
    method = Slope(max_steps=4, first_phase=100).finish()
    assert method.steps_done == 8
    assert method.generator.value.item() == pytest.approx(8)
    assert method.critic.value.item() == pytest.approx(3 * 2)


@pytest.mark.parametrize(
    "settings, expected",
    [
        ({"clip_norm": 1.0}, 4 * 0.2),
        ({"schedule": "linear"}, 1 + 0.75 + 0.5 + 0.25),
        ({"schedule": "cosine", "final_lr_share": 0.5}, 2 + 2.5 / 2),
    ],
)
def test_clipping_and_schedules_size_the_steps(settings, expected):
    assert Slope(4, **settings).finish().generator.value.item() == pytest.approx(expected)


def test_the_average_of_a_steady_climb_lags_by_its_closed_form():
    method = Slope(200, average=0.8).finish()
    assert method.averaged_generator().value.item() == pytest.approx(200 - 0.8 / 0.2, abs=1e-3)
    assert method.averaged is method.ema


def test_the_rates_in_use_are_described_and_logged_for_the_optimisers_that_moved():
    method = Slope(4, first_phase=1, schedule="linear", weight_decay=0.5)
    assert "critic in last (sgd, lr 0.2, linear, weight decay 0.5)" in describe_optimisers(method)
    monitor = Monitor(method, log_every=1, validate_every=None, validate=None)
    while method.steps_left:
        method.advance()
        monitor.after_step()
    curves = {tag: dict(curve) for tag, curve in method.record.curves.items()}
    assert curves["generator/lr"] == pytest.approx({1: 0.2, 2: 0.2, 3: 0.15, 4: 0.1, 5: 0.05})
    assert curves["critic/lr"] == pytest.approx({2: 0.2, 4: 0.1})


@pytest.mark.parametrize(("least_gain", "steps"), [(0, 20), (0.025, 20), (0.035, 4)])
def test_patience_counts_a_gain_only_once_it_has_added_up(least_gain, steps):
    """The score falls by 1 % at each validation, so by 3 % within the patience."""
    method = Slope(20)
    monitor = Monitor(method, 1, 1, lambda _: (0.99**method.steps_done, {}), 3, None, least_gain)
    while method.steps_left and method.record.stopped_under is None:
        method.advance()
        monitor.after_step()
    assert method.steps_done == method.record.best_step == steps


def test_a_gradients_norm_is_logged_as_it_was_before_clipping():
    method = Slope(4, clip_norm=0.5).finish()
    assert method.record.flush()["generator/grad_norm"] == pytest.approx(5)


def test_a_filled_value_is_never_a_target():
    values = torch.randn(5, 2, generator=stream(0))
    values[-1, 1] = torch.nan  # the only target row, which no history holds

    def weights_after_training(filling):
        series = Series.of(values)
        series = replace(series, values=torch.where(series.mask, series.values, filling))
        shape, optimiser = Shape(2, 4, 1), Optimiser()
        with seeded(0):
            generator = ForGANGenerator(shape, "gru", 4, 2, False, True)
        parts = Parts(generator, None, Objective(crps_weight=1.0), series, 0, 5, 0.0)
        method = OneStepGAN(parts, 4, 1, 1, optimiser, optimiser)
        for _ in range(5):
            method.advance()
        return torch.nn.utils.parameters_to_vector(generator.parameters())

    assert torch.equal(weights_after_training(-9.0), weights_after_training(9.0))


def test_the_critic_sends_no_gradient_to_a_cell_that_was_not_observed():
    values = torch.randn(5, 2, generator=stream(0))
    values[-1, 1] = torch.nan
    shape, optimiser = Shape(2, 4, 1), Optimiser()
    generator = ForGANGenerator(shape, "gru", 4, 2, False, True)
    critic = ForGANCritic(shape, "gru", 4, False, 0)
    parts = Parts(generator, critic, Objective("minimax"), Series.of(values), 0, 5, 0.0)
    OneStepGAN(parts, 4, 1, 1, optimiser, optimiser).generator_terms(stream(1))["loss"].backward()
    assert (generator.output.bias.grad != 0).tolist() == [True, False]


@pytest.mark.slow
def test_a_loss_that_turns_nan_stops_training_and_keeps_the_best_model(hourly, monkeypatch, caplog):
    def train(steps):
        overrides = [f"trainer.max_steps={steps}", "trainer.validate_every=10"]
        overrides += ["trainer.refit=never"]  # which a diverged model goes without
        overrides += [f"model.method.{o}optimiser.schedule=constant" for o in ("", "critic_")]
        return tsgan_lab.fit(hourly(), "forgan", 4, overrides=overrides)

    expected, healthy = train(20).forecast().samples, OneStepGAN.generator_terms

    def poisoned(method, rng):
        terms = healthy(method, rng)
        return terms | {"loss": terms["loss"] * (torch.nan if method.steps_done > 22 else 1)}

    monkeypatch.setattr(OneStepGAN, "generator_terms", poisoned)
    with caplog.at_level(logging.WARNING):
        model = train(5000)
    assert "NaN or infinite by step 30" in caplog.text
    assert np.array_equal(model.forecast().samples, expected)


@pytest.mark.parametrize(
    ("total", "lengths"), [(1, [0, 1]), (2, [1, 1]), (60, [10, 50]), (1000, [20, 980])]
)
def test_a_trainers_total_is_shared_among_the_phases(total, lengths):
    method = Slope(max_steps=100, first_phase=20)
    method.stretch(total)
    assert [method.length(phase) for phase in method.plan] == lengths
    assert method.finish().generator.value.item() == pytest.approx(total, rel=1e-4)
