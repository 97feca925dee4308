"""Every model and loss on a GPU: a stand-in everywhere, and a real one where there is one."""

from contextlib import nullcontext

import numpy as np
import pytest

import tsgan_lab
from tests.accepted_losses import ACCEPTED_LOSSES
from tests.known_panels import fit_panel, patients
from tests.running.small_runs import (
    SERIES_MODELS,
    TRAINED,
    arrays_of,
    config_of,
    setup_of,
    small_config,
)
from tsgan_lab.inference.devices import find_device

SMALL = ["trainer.max_steps=2", "evaluation.origins=10", "evaluation.one_step_origins=4"]
SMALL += ["evaluation.paths=4", "model.calibration=always"]
SIZES = ("batch_size", "targets", "critic_steps")


def fit(frame, name, *overrides):
    method = small_config(f"model={name}", batch=4)["model"]["method"] or {}
    sizes = [f"model.method.{key}={method[key]}" for key in SIZES if key in method]
    return tsgan_lab.fit(frame, name, 3, overrides=[*SMALL, *sizes, *overrides])


@pytest.mark.parametrize("name", SERIES_MODELS)
@pytest.mark.slow
def test_a_model_trains_validates_calibrates_and_draws_on_the_gpu(
    gpu, drawn_on, hourly, tmp_path, name
):
    (kind, present), frame = gpu, hourly(260, 2, gaps=0.05)
    with present():
        model = fit(frame, name, f"trainer={kind}")
        model.save(tmp_path)
        samples = model.forecast(paths=6).samples
        assert np.isfinite(tsgan_lab.load(tmp_path, kind).simulate(30, 2).samples).all()
        assert drawn_on == {find_device(kind)}
    on_cpu = tsgan_lab.load(tmp_path).forecast(paths=200 if present is nullcontext else 6).samples
    if present is nullcontext:  # a real GPU has other noise, of the same distribution
        samples = model.forecast(paths=200).samples
        error = np.sqrt((samples.var(0) + on_cpu.var(0)) / 200)
        assert (
            abs(samples.mean(0) - on_cpu.mean(0)) <= 5 * error + 0.01 * frame.std().values
        ).all()
    else:
        np.testing.assert_allclose(samples, on_cpu, rtol=1e-5)


@pytest.mark.parametrize("kind_of_data", ["collection", "covariates"])
def test_the_default_model_takes_other_data_to_the_gpu(gpu, drawn_on, hourly, kind_of_data):
    (kind, present), frame = gpu, hourly(260, 3, gaps=0.05)
    keys, columns = ["data.collection=true"], 3
    if kind_of_data == "covariates":
        frame = hourly(260, 3)
        frame.iloc[-3:, 0] = np.nan
        keys, columns = ["data.known_covariates=['meter 1']", "data.past_covariates=['meter 2']"], 1
    with present():
        model = fit(frame, config_of()["model"]["name"], f"trainer={kind}", *keys)
        samples = model.forecast(frame, paths=4).samples
        assert drawn_on == {find_device(kind)}
    assert samples.shape == (4, 3, columns) and np.isfinite(samples).all()


def test_a_panel_trains_on_the_gpu_and_draws_the_same_once_loaded(gpu, tmp_path):
    (kind, present), table = gpu, patients(60)
    with present():
        model = fit_panel(table, f"trainer={kind}")
        model.save(tmp_path)
        drawn = model.members(20, seed=1)
        assert tsgan_lab.load(tmp_path, kind).members(20, seed=1).equals(drawn)
    assert drawn["patient"].nunique() == 20 and np.isfinite(drawn["marker"]).all()
    assert tsgan_lab.load(tmp_path).members(20, seed=1).equals(drawn)


@pytest.mark.parametrize("name", TRAINED)
@pytest.mark.slow
def test_every_accepted_loss_trains_the_model_on_the_gpu(gpu, hourly, name):
    (kind, present), frame = gpu, hourly(120, 2, gaps=0.05)
    for loss in sorted(ACCEPTED_LOSSES[name]):
        config = small_config(f"model={name}", steps=1, batch=4)
        config["loss"] = config_of(f"loss={loss}")["loss"] | {"free_steps": 10}
        method = setup_of(config, frame).method
        before = arrays_of(method.generator)
        with present():
            method.to(find_device(kind)).on_fit_start()
            while method.steps_left:
                method.advance()
            after = arrays_of(method.generator.cpu())
        weights = [key for key, _ in method.generator.named_parameters()]
        assert all(np.isfinite(after[key]).all() for key in weights), loss
        assert any((before[key] != after[key]).any() for key in weights), loss
