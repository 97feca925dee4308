"""Every model, every loss and every YAML."""

import numpy as np
import pytest

import tsgan_lab
from tests.accepted_losses import ACCEPTED_LOSSES
from tests.running.small_runs import SERIES_MODELS, TRAINED, config_of
from tsgan_lab.report.writing import check_sections
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.config import GROUPS, options
from tsgan_lab.running.datasets import data_settings, load_dataset
from tsgan_lab.running.settings import Settings


def small_batches(name):
    method = config_of(f"model={name}")["model"]["method"] or {}
    return {key: 4 for key in ("batch_size", "targets") if key in method}


def train_save_load_forecast_and_simulate(hourly, tmp_path, name, columns, gaps):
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


@pytest.mark.parametrize("name", SERIES_MODELS)
def test_train_save_load_forecast_and_simulate(hourly, tmp_path, name):
    train_save_load_forecast_and_simulate(hourly, tmp_path, name, columns=3, gaps=0.2)


@pytest.mark.parametrize(("columns", "gaps"), [(1, 0.0), (1, 0.2), (3, 0.0)])
@pytest.mark.parametrize("name", SERIES_MODELS)
@pytest.mark.slow
def test_the_same_with_one_column_or_without_gaps(hourly, tmp_path, name, columns, gaps):
    train_save_load_forecast_and_simulate(hourly, tmp_path, name, columns, gaps)


def method_of(name, loss, frame):
    config = config_of("data=file", f"model={name}")
    config["loss"] = config_of(f"loss={loss}")["loss"]
    config["data"]["horizon"], config["trainer"]["max_steps"] = 4, 1
    config["loss"]["free_steps"] = max(6, config["loss"]["multi_step_order"])
    (config["model"]["method"] or {}).update(small_batches(name))
    settings = Settings.of(config)
    return assemble(settings, load_dataset(settings.data, 0, frame)).method


def test_the_table_of_accepted_losses_names_every_model_and_loss():
    assert set(ACCEPTED_LOSSES) == set(SERIES_MODELS)
    assert set().union(*ACCEPTED_LOSSES.values()) == set(options("loss"))


@pytest.mark.parametrize("name", ACCEPTED_LOSSES)
@pytest.mark.slow
def test_every_accepted_loss_trains_the_model(hourly, name):
    frame = hourly(200, 2, gaps=0.1)
    for loss in sorted(ACCEPTED_LOSSES[name]):
        method = method_of(name, loss, frame)
        if name not in TRAINED:
            assert method is None
            continue
        before = [weights.clone() for weights in method.generator.parameters()]
        while method.steps_left:
            method.advance()
        after = list(method.generator.parameters())
        assert all(weights.isfinite().all() for weights in after), loss
        assert any((old != new).any() for old, new in zip(before, after, strict=True)), loss


@pytest.mark.parametrize("name", ACCEPTED_LOSSES)
@pytest.mark.slow
def test_every_other_loss_is_refused_with_a_remedy(hourly, name):
    frame = hourly(200, 2, gaps=0.1)
    for loss in sorted(set(options("loss")) - ACCEPTED_LOSSES[name]):
        with pytest.raises(tsgan_lab.TsganError, match="loss="):
            method_of(name, loss, frame)
            pytest.fail(f"model={name} accepts loss={loss}")


@pytest.mark.slow
def test_a_chosen_loss_replaces_any_models_own():
    for name in options("model"):
        assert config_of(f"model={name}", "loss=crps")["loss"] == config_of("loss=crps")["loss"]


@pytest.mark.parametrize("choice", [f"{g}={name}" for g in GROUPS for name in options(g)])
@pytest.mark.slow
def test_every_yaml_composes_into_valid_settings(choice):
    settings = Settings.of(config_of(choice))
    check_sections(settings.report.sections)
    assert data_settings(settings.data).name
    assert set(settings.baselines) <= set(options("model"))
