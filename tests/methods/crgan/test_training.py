import copy

import numpy as np
import pandas as pd
import pytest
import torch

import tsgan_lab
from tsgan_lab.data.sources.bigaussian_ar1 import simulate_bigaussian_ar1
from tsgan_lab.errors import TsganError
from tsgan_lab.methods.crgan.training import _anchor
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset
from tsgan_lab.running.settings import Settings

QUICK = ["data.context=4", "model.method.targets=32", "model.calibration=never"]


def method_of(*overrides):
    small = ["data=lorenz", "data.source.length=600", "data.horizon=4", "model.method.targets=8"]
    settings = Settings.of(plain(compose_config([*small, *overrides])))
    return assemble(settings, load_dataset(settings.data, 0)).method


def next_rows(model, last):
    history = pd.DataFrame(np.zeros((4, len(last))) + last, columns=list("xy")[: len(last)])
    return model.forecast(history, horizon=1, paths=4000).samples[:, 0]


@pytest.mark.slow
def test_crgan_learns_two_peaks_where_the_gaussian_rnn_puts_its_mode_between_them():
    frame = 1000 + 50 * simulate_bigaussian_ar1(8000)
    steps = ["trainer.max_steps=400", *QUICK]
    models = {
        "crgan": [*steps, "model.method.pretraining_steps=60"],
        "gaussian_rnn": ["trainer.max_steps=100", *QUICK],
    }
    valley = {}
    for name, overrides in models.items():
        model = tsgan_lab.fit(frame, model=name, horizon=1, overrides=overrides)
        noise = (next_rows(model, [1000]) - 1000) / 50
        assert noise.std() == pytest.approx(0.2**0.5, rel=0.12)
        valley[name] = (np.abs(noise) < 0.1).mean()
    # The true noise has 0.061 there, and a normal of its sd 0.177.
    assert valley["crgan"] < 0.11 and valley["gaussian_rnn"] > 0.15


def test_the_papers_generator_learns_an_ar1_on_its_own_loss():
    small = ["model.generator={hidden:8,head:16}", "data.context=2", "data.split=[1,0,0]"]
    quick = ["model.method={batch_size:64,targets:4,pretraining_steps:30}", "trainer.max_steps=250"]
    quick += ["model.method.optimiser.lr=0.005", "loss.mmd_weight=3"]
    model = tsgan_lab.fit(simulate_bigaussian_ar1(8000), "crgan_paper", 1, 0, [*small, *quick])
    for last in (-0.7, 0.7):
        draws = next_rows(model, [last])
        assert draws.mean() == pytest.approx(0.8 * last, abs=0.12)
        assert draws.std() == pytest.approx(0.2**0.5, rel=0.2)


def test_the_adaptive_weight_holds_the_loss_ratio():
    adaptive = ["loss.mmd_weight=auto", "loss.mmd_ratio=0.1"]
    adaptive += ["loss.mmd_scale=0.5", "loss.mmd_features=0"]
    method = method_of("model=forgan", "loss=crgan", *adaptive)
    for _ in range(40):
        method.advance()
    means = method.record.flush()
    term = means["generator/loss"] - means["generator/crps"] - 0.3 * means["generator/adversarial"]
    assert term / (means["generator/loss"] - term) == pytest.approx(0.1, rel=0.35)
    assert means["generator/mmd_loss_ratio"] == pytest.approx(0.1)


@pytest.mark.parametrize("model", ["crgan", "forgan", "mtgan"])
def test_both_critics_move_once_in_two_generator_updates(model):
    extra = (
        "model.method.pretraining_steps=0" if model == "crgan" else "model.method.critic_steps=1"
    )
    counting = "model.method.optimiser.name=adam"
    method = method_of(f"model={model}", "loss=crgan_d5", "loss.free_steps=5", extra, counting)
    for _ in range(4):
        method.advance()
    moves = {
        name: int(next(iter(optimiser.state.values()))["step"])
        for name, optimiser in method.optimisers.items()
    }
    assert moves == {"generator": 4, "critic": 2, "multi_step_critic": 2}


def test_a_resumed_run_continues_the_adaptive_weights_and_the_second_critic():
    settings = "model=crgan", "loss=crgan_d1", "loss.free_steps=2", "trainer.max_steps=4"
    first, second = method_of(*settings), method_of(*settings)
    for _ in range(6):
        first.advance()
    second.restore(copy.deepcopy(first.snapshot()))
    for method in (first, second):
        method.advance()
        method.advance()
    torch.testing.assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)


def test_mse_pretraining_moves_both_recurrent_nets_and_neither_head():
    method = method_of("model=crgan", "model.method.pretraining=mse")
    before = copy.deepcopy(method.state_dict())
    method.advance()
    moved = {
        tuple(key.split(".")[:2])
        for key, value in method.state_dict().items()
        if not torch.equal(value, before[key])
    }
    assert {("generator", "recurrence"), ("critic", "recurrence")} <= moved
    assert not {("generator", "head"), ("critic", "head")} & moved


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        (
            "model=crgan loss=crgan_m5 loss.multi_step_order=17",
            "does not fit the training sequence",
        ),
        ("model=crgan loss=crgan_m5 loss.multi_step_order=0", "loss.multi_step_order=0"),
        ("model=crgan loss=crgan_m5 loss.free_steps=300", "240 training rows"),
        ("model=crgan loss.mmd_scale=0", "loss.mmd_scale=0"),
        ("model=crgan loss.mmd_scale=-1", "loss.mmd_scale=-1"),
        ("model=crgan loss=crps loss.multi_step=critic", "needs an adversarial loss"),
        ("model=gaussian_rnn loss=crps", "loss of its own"),
        ("model=gaussian_rnn loss.mmd_weight=1", "regularisers"),
    ],
)
def test_is_refused_before_training(overrides, reason):
    with pytest.raises(TsganError, match=reason):
        method_of(*overrides.split())


@pytest.mark.slow
def test_a_rare_and_distant_peak_is_drawn_with_an_empty_gap_before_it():
    rng = np.random.default_rng(0)
    # On so many rows, three standard errors of the smaller peak's share are 0.004.
    noise = rng.normal(np.where(rng.random(40_000) < 0.06, -10, 0))
    steps = ["trainer.max_steps=60", "trainer.refit=never", *QUICK]
    draws = next_rows(tsgan_lab.fit(pd.DataFrame({"x": noise}), "crgan", 1, 0, steps), [0])
    assert (draws < -6.5).mean() == pytest.approx(0.06, abs=0.015)
    assert ((draws > -6.5) & (draws < -3.5)).mean() < 0.01


def test_the_anchor_is_0_for_standardised_errors_and_skips_gaps():
    errors = torch.tensor([[[1.0, 3.0], [-1.0, 3.0], [50.0, 3.0]]])
    mask = torch.tensor([[[True, True], [True, True], [False, True]]])
    assert _anchor(errors, mask) == pytest.approx((0 + 3**2 + 4**2) / 2)


def test_at_the_papers_size_the_rival_has_the_same_layers_batch_and_updates():
    chosen = ["experiment=crgan_lorenz", "model=crgan_paper_full"]
    gan = Settings.of(plain(compose_config(chosen)))
    rival = gan.for_baseline(gan.baselines[-1])
    for settings in (gan, rival):
        generator = settings.model.generator
        assert (generator["cell"], generator["layers"], generator["hidden"]) == ("gru", 2, 128)
        assert (settings.model.method["batch_size"], settings.trainer.max_steps) == (100, 40_000)
