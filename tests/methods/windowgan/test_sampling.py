import holidays
import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.numpy import load_file
from scipy.signal import lfilter

import tsgan_lab
from tsgan_lab.running.fitting import prepare

MODELS = ["windowgan", "copula"]


def autoregression(rows=4000, columns=2, gaps=0.0):
    """Each column is AR(1) with 0.8 and a variance of 1; their shocks correlate by 0.6."""
    rng = np.random.default_rng(0)
    shocks = 0.6**0.5 * rng.normal(size=(rows, 1)) + 0.4**0.5 * rng.normal(size=(rows, columns))
    values = lfilter([0.6], [1, -0.8], shocks, axis=0)
    values[rng.random(values.shape) < gaps] = np.nan
    return pd.DataFrame(values).add_prefix("x")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("columns", "gaps"), [(2, 0.0), (2, 0.25), (20, 0.0)])
def test_windows_have_the_moments_of_a_known_process(untrained, model, columns, gaps):
    samples = untrained(autoregression(3000, columns, gaps), 12, model).windows(1500).samples
    assert samples.std((0, 2)) == pytest.approx(1, abs=0.12)
    assert np.corrcoef(samples[:, 1:].ravel(), samples[:, :-1].ravel())[0, 1] == pytest.approx(
        0.8, abs=0.06
    )
    assert np.corrcoef(samples[..., :2].reshape(-1, 2).T)[0, 1] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("columns", [3, 18])
def test_colouring_the_real_shocks_gives_the_real_residuals_back(hourly, columns):
    method = prepare(hourly(600, columns) ** 0.1, "windowgan", 24, 0, []).method
    batch = method.instances.random_batch(16, torch.Generator().manual_seed(0))
    residuals, _ = method.generator.backbone.autoregression.colour(
        batch.shocks, batch.given.state, batch.given.regimes, batch.given.span_phases
    )
    whole = batch.observed.flatten(1).all(1)
    assert whole.sum() > 8
    torch.testing.assert_close(residuals[whole], batch.residuals[whole], atol=2e-3, rtol=0)


def test_a_long_run_has_no_seam_and_neither_drifts_nor_dies_out(untrained):
    table = autoregression()
    table[2000:] = 2 * table[2000:] + 3
    runs = untrained(table).simulate(2400, paths=40).samples[..., 0]
    moves = np.diff(runs, axis=1)
    assert moves[:, 23::24].std() == pytest.approx(moves.std(), rel=0.08)
    assert runs[:, 1800:].mean() == pytest.approx(table.x0.mean(), abs=0.6)
    assert runs[:, 1800:].std() == pytest.approx(table.x0.std(), rel=0.15)


def test_a_forecast_goes_on_from_a_price_far_beyond_the_training_rows(untrained, bars):
    history = bars * [3, 3, 3, 3, 3, 1]
    close = untrained(bars).forecast(history, paths=200).samples[..., 3] / history.Close.iloc[-1]
    assert np.median(close[:, 0]) == pytest.approx(1, abs=0.02)
    assert np.median(close[:, -1]) == pytest.approx(1, abs=0.07)


def test_windows_cover_the_whole_period_with_the_level_of_their_time(untrained, bars):
    drawn = untrained(bars).windows(600)
    assert drawn.starts.min() < 20 and 1150 < drawn.starts.max() <= len(bars) - 24
    levels = np.log([drawn.samples[:, 0, 3], bars.Close[drawn.starts]])
    assert np.corrcoef(levels)[0, 1] > 0.95


@pytest.mark.parametrize("model", MODELS)
def test_the_saved_model_holds_a_third_of_a_window_and_no_other_run_of_rows(
    untrained, tmp_path, model
):
    table = autoregression(1000, 1)
    untrained(table, model=model).save(tmp_path)
    tensors = load_file(tmp_path / "weights.safetensors")
    assert np.array_equal(tensors.pop("tail"), table[-8:])
    runs = np.lib.stride_tricks.sliding_window_view(table.x0, 12)
    runs = (runs - runs.mean(1, keepdims=True)) / runs.std(1, keepdims=True)
    for name, tensor in tensors.items():
        if tensor.size >= 12:
            stored = np.lib.stride_tricks.sliding_window_view(tensor.ravel().astype(float), 12)
            stored = (stored - stored.mean(1, keepdims=True)) / (
                stored.std(1, keepdims=True) + 1e-9
            )
            assert (stored @ runs.T).max() / 12 < 0.9999, name


def test_too_few_rows_are_refused_with_the_number_needed(untrained):
    with pytest.raises(tsgan_lab.TsganError, match="at least 384 training rows"):
        untrained(autoregression(300), 48)


def test_long_windows_and_constant_columns(untrained, hourly):
    table = hourly(2800, 1).assign(flat=7.0)
    drawn = untrained(table, 336).windows(20)
    assert drawn.samples.shape == (20, 336, 2) and (drawn.samples[..., 1] == 7).all()
    days = drawn.samples[..., 0] - 10
    assert (days[:, 24:] * days[:, :-24]).mean() == pytest.approx(0.5, abs=0.1)


def customers(count, steps):
    """Shops use ten times as much as homes, and everybody's use rises with their age."""
    rng = np.random.default_rng(0)
    shop = np.arange(count) % 4 == 0
    use = (
        (1 + 9 * shop[:, None])
        * (1 + np.arange(steps) / steps)
        * rng.lognormal(0, 0.1, (count, steps))
    )
    return pd.DataFrame(
        {
            "id": np.repeat([f"c{n}" for n in range(count)], steps),
            "time": np.tile(pd.date_range("2024-01-01", periods=steps, freq="D"), count),
            "kind": np.repeat(np.where(shop, "shop", "home"), steps),
            "use": use.ravel(),
        }
    )


COLLECTION = ["data.collection=true", "data.id_column=id", "data.attributes=[kind]"]


@pytest.mark.parametrize("steps", [12, 60])
def test_a_collection_draws_for_given_attributes_and_else_as_they_occur(untrained, steps):
    model = untrained(customers(80, steps), 12, overrides=COLLECTION)
    for kind, size in (("home", 1.5), ("shop", 15)):
        drawn = model.windows(200, attributes={"kind": kind})
        assert drawn.samples.mean() == pytest.approx(size, rel=0.1)
        assert set(drawn.to_frame().kind) == {kind}
    drawn = model.windows(600)
    shop = drawn.attributes.kind == "shop"
    assert shop.mean() == pytest.approx(0.25, abs=0.06)
    assert ((drawn.samples.mean((1, 2)) > 5) == shop).mean() > 0.98
    assert np.isfinite(model.simulate(30, attributes={"kind": "shop"}).samples).all()
    with pytest.raises(tsgan_lab.TsganError, match="never seen"):
        model.windows(5, attributes={"kind": "farm"})


def test_members_of_one_window_keep_their_course_by_age(untrained):
    samples = untrained(customers(200, 12), 12, overrides=COLLECTION).windows(400).samples[..., 0]
    course = np.log(samples).mean(0)
    assert course - course[0] == pytest.approx(np.log(1 + np.arange(12) / 12), abs=0.04)


@pytest.mark.parametrize("model", [*MODELS, "window_flow"])
@pytest.mark.parametrize("members", [0, 12])
def test_an_offset_of_1e8_loses_no_move(untrained, tmp_path, model, members):
    table = 1e8 + autoregression(2400, 1)
    if members:
        table = customers(members, 200).assign(use=table.x0)
    untrained(table, 12, model, COLLECTION if members else ()).save(tmp_path)
    fitted = tsgan_lab.load(tmp_path)
    other = table[table.id < "c3"] if members else table[:1000]
    for drawn in (fitted.windows(500), fitted.simulate(300, paths=20), fitted.forecast(other)):
        assert drawn.samples.mean() - 1e8 == pytest.approx(0, abs=0.35)
        assert np.diff(drawn.samples, axis=1).std() == pytest.approx(0.4**0.5, rel=0.1)


@pytest.mark.parametrize("freq", ["D", pytest.param("h", marks=pytest.mark.slow)])
def test_a_long_run_keeps_christmas_and_the_other_holidays(untrained, freq):
    """Load falls by 30 on holidays, and by 15 more from 24 December to the end of the year."""

    def calendar_effect(index):
        is_holiday = pd.Index(index.date).isin(list(holidays.DE(years=range(2020, 2028))))
        return -30 * is_holiday - 15 * ((index.month == 12) & (index.day >= 24))

    index = pd.date_range("2020-01-01", "2023-06-30", freq=freq)
    noise = 4 * autoregression(len(index), 1).x0.to_numpy()
    load = pd.Series(100 + calendar_effect(index) + noise, index, name="load")
    run = untrained(load, overrides=["data.holidays=DE"]).simulate(len(index) // 2, paths=8)
    by_effect = pd.Series(run.samples.mean((0, 2))).groupby(calendar_effect(run.index)).mean()
    assert by_effect.tolist() == pytest.approx([55, 70, 85, 100], abs=5)
