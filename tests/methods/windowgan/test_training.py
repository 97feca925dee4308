import numpy as np
import pandas as pd
import pytest
import torch

import tsgan_lab
from tsgan_lab.losses.adversarial import generator_loss
from tsgan_lab.methods.windowgan.networks import VIEWS, views_of
from tsgan_lab.methods.windowgan.training import logit_weights
from tsgan_lab.randomness import stream
from tsgan_lab.running.fitting import prepare


def shared_bursts():
    """Uncorrelated columns whose sizes rise and fall together: nothing linear sees it."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(3000, 2)) * rng.choice([0.2, 1.5], (3000, 1))
    return pd.DataFrame(values, columns=["a", "b"])


def size_correlation(values):
    return np.corrcoef(np.abs(values).reshape(-1, 2).T)[0, 1]


@pytest.mark.slow
def test_at_its_defaults_windowgan_learns_a_switching_volatility(untrained):
    """x = s · noise in two columns, whose shared scale s switches by a two-state Markov chain."""
    rng, scales, switch = np.random.default_rng(0), np.array([0.3, 1.5]), 0.2
    scale = scales[(rng.random(12_000) < switch).cumsum() % 2]
    table = pd.DataFrame(rng.normal(size=(len(scale), 2)) * scale[:, None], columns=["a", "b"])
    # The exact moments follow from E|noise| = √(2 / π), and the chain's autocorrelation.
    variance, mean_size = (scales**2).mean(), np.sqrt(2 / np.pi) * scales.mean()
    across_columns = 2 / np.pi * scales.var() / (variance - mean_size**2)  # 0.35
    across_steps = (1 - 2 * switch) * across_columns  # 0.21

    def lag_correlation(values):
        return np.corrcoef(values[:, 1:].ravel(), values[:, :-1].ravel())[0, 1]

    before = untrained(table).windows(2000).samples
    assert size_correlation(before) < 0.1 and lag_correlation(np.abs(before)) < 0.1
    after = tsgan_lab.fit(table, "windowgan", 24, seed=0).windows(2000).samples
    assert size_correlation(after) == pytest.approx(across_columns, abs=0.11)
    assert lag_correlation(np.abs(after)) == pytest.approx(across_steps, abs=0.07)
    assert after.std() == pytest.approx(np.sqrt(variance), rel=0.08)
    assert np.abs(after).mean() == pytest.approx(mean_size, rel=0.08)
    assert lag_correlation(after) == pytest.approx(0, abs=0.05)
    assert np.corrcoef(after.reshape(-1, 2).T)[0, 1] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("model", ["windowgan", "window_flow"])
def test_training_learns_what_the_backbone_cannot(model):
    table = shared_bursts()
    small = ["model.generator.width=16", "trainer.max_steps=150"]
    if model == "windowgan":  # so few updates need less restraint
        small += [
            "model.critic.width=16",
            "loss.r1_r2_weight=0.001",
            "model.method.marginal_weight=0",
        ]
        small += [f"model.method.{key}.weight_decay=0" for key in ("optimiser", "critic_optimiser")]
        small += [f"model.method.{key}.lr=0.014" for key in ("optimiser", "critic_optimiser")]
    method = prepare(table, model, 12, 0, small).method
    real, before, _ = method.held_out_windows(method.averaged_generator())
    while method.steps_left:
        method.advance()
    after = method.held_out_windows(method.averaged_generator())[1]
    assert size_correlation(table.to_numpy()) > 0.35
    assert size_correlation(before) < 0.15
    assert size_correlation(after) == pytest.approx(size_correlation(np.nan_to_num(real)), abs=0.17)


def test_the_shared_pass_gives_the_generator_its_ordinary_gradient(hourly):
    method = prepare(
        hourly(400, 2, gaps=0.1), "windowgan", 12, 0, ["model.method.marginal_weight=0"]
    ).method
    generator, head = method.generator, method.generator.head.weight
    (shared,) = torch.autograd.grad(method.generator_terms(stream(1))["loss"], head)

    rng = stream(1)
    batch = method.instances.random_batch(method.batch_size, rng)
    backbone, given, observed = (
        generator.backbone,
        batch.given,
        batch.observed.repeat(1, 1, 1, VIEWS),
    )
    real, fake = (
        method.critic(views * observed, given, backbone.phase_count)[:, 0]
        for views in (
            views_of(backbone, given, batch.shocks, batch.residuals),
            views_of(backbone, given, generator.shocks(given, rng)),
        )
    )
    loss = (generator_loss("relativistic", fake, real) * logit_weights(batch)).sum()
    assert shared.abs().max() > 0
    torch.testing.assert_close(shared, torch.autograd.grad(loss, head)[0])


def test_no_update_sees_a_row_of_a_held_out_window(hourly):
    instances = prepare(hourly(3000), "windowgan", 24, 0, []).method.instances
    table_rows = instances.segments.table_rows
    learnt, held = (
        set(table_rows[at[:, :1], at[:, 1:] + torch.arange(24)].flatten().tolist())
        for at in (instances.train, instances.held_out)
    )
    assert not learnt & held and len(learnt | held) > 2990
    assert min(held) < 600 and max(held) > 2000
