"""Every model, every loss and every YAML."""

import re

import numpy as np
import pytest

import tsgan_lab
from tests.running.small_runs import config_of
from tsgan_lab.report.writing import check_sections
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import GROUPS, options
from tsgan_lab.running.datasets import data_settings, load_dataset
from tsgan_lab.running.settings import Settings


def small_batches(name):
    method = config_of(f"model={name}")["model"]["method"] or {}
    return {key: 4 for key in ("batch_size", "targets") if key in method}


@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("name", options("model"))
def test_train_save_load_forecast_and_simulate(hourly, tmp_path, name, columns, gaps):
    frame = hourly(300, columns, gaps, tz="Europe/Berlin")
    overrides = [f"model.method.{key}={size}" for key, size in small_batches(name).items()]
    overrides += ["trainer.max_steps=2", "evaluation.origins=12", "evaluation.one_step_origins=4"]
    model = tsgan_lab.fit(frame, name, horizon=5, overrides=[*overrides, "evaluation.paths=8"])
    model.save(tmp_path)
    loaded = tsgan_lab.load(tmp_path)

    forecast = loaded.forecast(frame, horizon=12, paths=7, seed=3)
    assert forecast.samples.shape == (7, 12, columns)
    assert np.array_equal(forecast.samples, model.forecast(frame, 12, 7, seed=3).samples)
    assert forecast.index[0] == frame.index[-1] + frame.index.freq
    assert forecast.index.tz == frame.index.tz
    # The columns differ tenfold, so this holds only in each one's own units.
    assert np.median(forecast.samples[:, 0], 0) == pytest.approx(frame.mean(), rel=0.4)
    point = loaded._fitted.sampler.point_forecast
    assert (np.ptp(forecast.samples, axis=0) > 0).all() != point

    simulated = loaded.simulate(40, paths=2).samples
    assert simulated.shape == (2, 40, columns) and np.isfinite(simulated).all()
    assert np.array_equal(simulated, model.simulate(40, paths=2).samples)


@pytest.mark.parametrize("name", options("model"))
def test_every_loss_trains_the_model_or_is_refused_with_a_remedy(hourly, name):
    frame, trained = hourly(200, 2, gaps=0.1), []
    for loss in options("loss"):
        if name != "crgan" and re.fullmatch(r"crgan_(paper_.+|[md]10?)", loss):
            continue  # they differ from crgan_m5 and crgan_d5 only in their numbers
        config = config_of("data=file", f"model={name}")
        config["loss"] = config_of(f"loss={loss}")["loss"]
        config["data"]["horizon"], config["trainer"]["max_steps"] = 4, 1
        config["loss"]["free_steps"] = max(6, config["loss"]["multi_step_order"])
        (config["model"]["method"] or {}).update(small_batches(name))
        settings = Settings.of(config)
        try:
            method = assemble(settings, load_dataset(settings.data, 0, frame)).method
        except tsgan_lab.TsganError as refusal:
            assert "loss=" in str(refusal), loss
            continue
        trained.append(loss)
        if method is not None:
            before = [weights.clone() for weights in method.generator.parameters()]
            while method.steps_left:
                method.advance()
            after = list(method.generator.parameters())
            assert all(weights.isfinite().all() for weights in after), loss
            assert any((old != new).any() for old, new in zip(before, after, strict=True)), loss
    assert trained


def test_a_chosen_loss_replaces_any_models_own():
    for name in options("model"):
        assert config_of(f"model={name}", "loss=crps")["loss"] == config_of("loss=crps")["loss"]


@pytest.mark.parametrize("choice", [f"{g}={name}" for g in GROUPS for name in options(g)])
def test_every_yaml_composes_into_valid_settings(choice):
    settings = Settings.of(config_of(choice))
    check_sections(settings.report.sections)
    assert data_settings(settings.data).name
    assert set(settings.baselines) <= set(options("model"))
