import numpy as np
import pandas as pd
import pytest
import torch

from tsgan_lab.losses.adversarial import generator_loss
from tsgan_lab.methods.windowgan.networks import VIEWS, Views
from tsgan_lab.methods.windowgan.training import _weights
from tsgan_lab.randomness import stream
from tsgan_lab.running.fitting import prepare


def shared_bursts():
    """Uncorrelated columns whose sizes rise and fall together: nothing linear sees it."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(3000, 2)) * rng.choice([0.2, 1.5], (3000, 1))
    return pd.DataFrame(values, columns=["a", "b"])


def size_correlation(values):
    return np.corrcoef(np.abs(values).reshape(-1, 2).T)[0, 1]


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
    spans = method.cases.random(method.batch_size, rng)
    views, seen = Views(generator.backbone, spans.situation), spans.seen.repeat(1, 1, 1, VIEWS)
    real, fake = (
        method._score(spans.situation, each * seen)[:, 0]
        for each in (
            views.of(spans.shocks, spans.rows),
            views.of(generator.shocks(spans.situation, rng)),
        )
    )
    loss = (generator_loss("relativistic", fake, real) * _weights(spans)).sum()
    assert shared.abs().max() > 0
    torch.testing.assert_close(shared, torch.autograd.grad(loss, head)[0])


def test_no_update_sees_a_row_of_a_held_out_window(hourly):
    cases = prepare(hourly(3000), "windowgan", 24, 0, []).method.cases
    learnt, held = (
        set(cases.pieces.source[at[:, :1], at[:, 1:] + torch.arange(24)].flatten().tolist())
        for at in (cases.learnt, cases.held)
    )
    assert not learnt & held and len(learnt | held) > 2990
    assert min(held) < 600 and max(held) > 2000
