import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import tsgan_lab
from tsgan_lab import Forecast, Model, TsganError


@pytest.fixture(scope="module")
def frame(hourly):
    return hourly(260, 2, tz="Europe/Berlin")


@pytest.fixture(scope="module")
def model(frame):
    return tsgan_lab.fit(frame, "forgan", 6, overrides=["trainer.max_steps=3"])


def test_a_forecast_is_dated_through_the_skipped_hour(model, frame):
    forecast = model.forecast(frame, horizon=10, paths=3)
    assert forecast.index.hour.tolist() == [20, 21, 22, 23, 0, 1, 3, 4, 5, 6]
    table = forecast.to_frame()
    assert list(table) == ["path", "time", "meter 0", "meter 1"]
    assert table.iloc[13].tolist() == [1, forecast.index[3], *forecast.samples[1, 3]]


def test_columns_are_matched_by_name(model, frame):
    shuffled = frame.iloc[:, ::-1].assign(other=1.0)
    assert np.array_equal(model.forecast(shuffled).samples, model.forecast(frame).samples)
    with pytest.raises(TsganError, match="'meter 1' is not in the data"):
        model.forecast(frame[["meter 0"]])


def test_a_one_column_model_takes_any_one_column_frame(frame):
    model = tsgan_lab.fit(frame["meter 0"], "seasonal_naive", 6)
    forecast = model.forecast(frame["meter 0"].rename("else").reset_index(drop=True))
    assert (forecast.columns, forecast.index[0]) == (["else"], 260)
    assert np.array_equal(forecast.samples, model.forecast().samples)


def test_fitting_loading_and_sampling_leave_the_callers_random_streams_alone(frame, tmp_path):
    before = torch.get_rng_state(), np.random.get_state()[1].copy()
    tsgan_lab.fit(frame, "forgan", 6, overrides=["trainer.max_steps=2"]).save(tmp_path)
    model = tsgan_lab.load(tmp_path)
    assert not np.array_equal(model.forecast(seed=0).samples, model.forecast(seed=1).samples)
    assert torch.equal(torch.get_rng_state(), before[0])
    assert np.array_equal(np.random.get_state()[1], before[1])


def test_sampling_imports_neither_lightning_nor_hydra(model, tmp_path):
    model.save(tmp_path)
    script = (
        f"import sys, tsgan_lab; tsgan_lab.load({str(tmp_path)!r}).forecast();"
        "print({'pytorch_lightning', 'hydra', 'torchmetrics', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "call",
    ["tsgan_lab.load(run).forecast()", "tsgan_lab.forecast.forecast(run, output=run / 'out.csv')"],
)
def test_a_forecast_without_an_input_loads_no_reader_or_holiday_calendar(model, tmp_path, call):
    model.save(tmp_path)
    script = (
        f"import pathlib, sys, tsgan_lab.forecast; run = pathlib.Path({str(tmp_path)!r}); {call};"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    stages = ("files", "layouts", "pipeline", "times", "values")
    unwanted = {"holidays", "omegaconf", *(f"tsgan_lab.data.reading.{stage}" for stage in stages)}
    assert "tsgan_lab.inference.model" in loaded
    assert not unwanted.intersection(loaded)


def test_bounds_hold_and_a_constant_column_stays_where_it_last_was(frame):
    table = frame.assign(flat=5.0).rename(columns={"meter 0": "gas"})
    overrides = ["data.bounds={gas:[9.9,10.1]}", "trainer.max_steps=2"]
    model = tsgan_lab.fit(table, "forgan", 6, overrides=overrides)
    samples = model.forecast(table.assign(flat=7.0)).samples
    assert 9.9 <= samples[..., 0].min() <= samples[..., 0].max() <= 10.1
    assert (samples[..., 2] == 7).all()


@pytest.mark.parametrize(
    "ask, message",
    [
        (lambda m, f: m.forecast(f.iloc[:5]), "has 5 rows, and this model needs at least 48"),
        (lambda m, f: m.forecast(f.iloc[::2]), "step of 2h"),
        (lambda m, f: m.forecast(f, horizon=0), "horizon=0 is not allowed"),
        (lambda m, f: m.forecast(f, paths=10**12), "GB of memory"),
        (lambda m, f: m.simulate(10**12), "GB of memory"),
        (lambda m, f: m.forecast(f.assign(**{"meter 0": np.nan})), "'meter 0' is all gaps"),
        (lambda m, f: m.forecast().quantiles([5, 95]), "from 0 to 1"),
    ],
)
def test_bad_requests_are_explained(model, frame, ask, message):
    with pytest.raises(TsganError, match=message):
        ask(model, frame)


def test_a_free_run_that_blows_up_is_refused(model, tmp_path):
    model.save(tmp_path)
    broken = tsgan_lab.load(tmp_path)._fitted
    broken.sampler.output.bias.data.fill_(1e5)
    with pytest.raises(TsganError, match="blew up"):
        Model(broken).simulate(50)


@pytest.mark.parametrize(
    "name, damage, message",
    [
        ("model.json", lambda data: None, "no saved model"),
        ("model.json", lambda data: data[:50], "damaged"),
        ("weights.safetensors", lambda data: None, "damaged"),
        ("weights.safetensors", lambda data: data[:-9], "truncated"),
        ("model.json", lambda data: data.replace(b'version": 3', b'version": 99'), "Upgrade"),
        ("model.json", lambda data: data.replace(b'"forgan"', b'"os.system"'), "no generator"),
    ],
)
def test_a_damaged_model_is_explained(model, tmp_path, name, damage, message):
    model.save(tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 3
    damaged = damage((tmp_path / name).read_bytes())
    (tmp_path / name).unlink()
    if damaged is not None:
        (tmp_path / name).write_bytes(damaged)
    with pytest.raises(TsganError, match=message):
        tsgan_lab.load(tmp_path)


def test_known_covariates_drive_the_forecast_and_their_absence_is_named(hourly, tmp_path):
    table = hourly(1200)
    table["wind"] = np.random.default_rng(0).standard_normal(1200)
    table["meter 0"] += 3 * table["wind"]
    tsgan_lab.fit(table, "linear", 4, overrides=["data.known_covariates=[wind]"]).save(tmp_path)
    model, history = tsgan_lab.load(tmp_path), table.iloc[:-4]
    apart = model.forecast(history, covariates=table[["wind"]].iloc[-4:])
    assert apart.mean()["meter 0"].tolist() == pytest.approx(table["meter 0"][-4:].tolist(), abs=1)
    within = model.forecast(table.assign(**{"meter 0": history["meter 0"]}))
    assert np.array_equal(within.samples, apart.samples)
    with pytest.raises(TsganError, match=rf"'wind' is needed from {table.index[-4]}"):
        model.forecast(history)


def test_questions_about_paths():
    index = pd.date_range("2024-01-01", periods=3, freq="D")
    forecast = Forecast(np.array([[1.0, 5, 2], [4, 3, 3]])[..., None], index, ["$x$ in $"])
    assert forecast.peak().iloc[:, 0].tolist() == [5, 4]
    assert forecast.peak_time().iloc[:, 0].tolist() == [index[1], index[0]]
    assert forecast.minimum().iloc[:, 0].tolist() == [1, 3]
    assert forecast.spread().iloc[:, 0].tolist() == [4, 1]
    assert forecast.total().iloc[:, 0].tolist() == [8, 10]
    assert forecast.steepest_ramp().iloc[:, 0].tolist() == [4, 1]
    assert (forecast.chance_above(4.5).item(), forecast.chance_below(9).item()) == (0.5, 1)
    assert forecast.quantiles([0.5])["$x$ in $", 0.5].tolist() == [2.5, 4, 2.5]
    assert not forecast.plot().title.get_parse_math()


def test_calibration_keeps_a_series_that_rests_at_zero_above_it(hourly):
    frame = (hourly(900) - 10).clip(lower=0)
    model = tsgan_lab.fit(frame, "linear", horizon=6)
    model._fitted = replace(model._fitted, spread=np.full(6, 2.0))
    assert model.forecast(frame.iloc[:-12], horizon=24).samples.min() == pytest.approx(0, abs=1e-5)


def test_rows_before_a_short_history_count_as_gaps_at_their_own_times(hourly):
    frame = hourly(2000, tz="Europe/Berlin")
    model = tsgan_lab.fit(frame, "pathgan", horizon=6, overrides=["trainer.max_steps=20"])
    blanked = frame.copy()
    blanked.iloc[:-60] = np.nan
    short, gappy = (model.forecast(history).samples for history in (frame.iloc[-60:], blanked))
    np.testing.assert_allclose(short, gappy, rtol=1e-5)


def test_daily_paths_run_past_a_midnight_that_the_clock_skips(hourly):
    days = pd.date_range(end="2024-04-20", periods=150, freq="D", tz="Africa/Cairo")
    forecast = tsgan_lab.fit(hourly(150).set_axis(days), "linear", horizon=10).forecast()
    assert forecast.index.day.tolist() == list(range(21, 31))
    assert forecast.index.hour.tolist() == [0] * 5 + [1] + [0] * 4
