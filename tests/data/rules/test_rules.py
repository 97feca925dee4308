import logging

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab.data.rules import RuleSettings, find_rules
from tsgan_lab.data.rules.padding import padding_rows, padding_rows_before
from tsgan_lab.data.rules.projection import ConstraintProjector
from tsgan_lab.data.rules.zeros import chance_of_zero


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def projected(history, samples, given=None, seasons=()):
    """Samples [path, step, column] after the rules that `history` shows."""
    rules = find_rules(history, given=given, seasons=seasons, horizon=samples.shape[1])
    samples = samples[:, None].copy()
    projector = ConstraintProjector.on(rules, history, seasons, samples.shape[2])
    projector.apply(samples, np.array([len(history)]), 0, own_zeros=False, joint=True)
    return samples[:, 0]


@pytest.mark.parametrize("tick", [1, 5, 100, 0.25, 0.01, 0.002])
def test_a_tick_is_found_and_drawn_values_read_as_the_files_would(rng, tick):
    history = np.array([[float(f"{n * tick:.3f}")] for n in rng.integers(-300, 300, 200)])
    assert find_rules(history).tick[0] == pytest.approx(tick)
    drawn = projected(history, rng.normal(0, 50 * tick, (50, 4, 1))).ravel()
    assert all(value == float(f"{round(value / tick) * tick:.3f}") for value in drawn)


def test_continuous_values_have_no_rule(rng):
    assert find_rules(rng.normal(size=(300, 3))).describe(["a", "b", "c"]) == []


def test_a_floor_keeps_the_mean_that_clipping_would_raise(rng):
    drawn = rng.normal(0.5, 2, (4000, 3, 1))
    mended = projected(rng.exponential(0.5, (500, 1)), drawn)
    assert mended.min() >= 0 and drawn.clip(0).mean() > 2 * drawn.mean()
    np.testing.assert_allclose(mended.mean(0), drawn.mean(0))


@pytest.mark.parametrize("key", ["nonnegative", "firm"])
def test_a_floor_holds_with_a_warning_until_the_user_lifts_it(rng, caplog, key):
    balance = pd.Series(np.linspace(600, 10, 300) + rng.normal(0, 1, 300), name="balance")
    assert tsgan_lab.fit(balance, "linear", 20).forecast().samples.min() == 0
    assert "'balance' end at zero" in caplog.text
    forecast = tsgan_lab.fit(
        balance, "linear", 20, overrides=[f"data.rules.{key}=false"]
    ).forecast()
    assert forecast.mean().iloc[-1, 0] == pytest.approx(10 - 20 * 590 / 299, abs=8)


def test_a_history_that_breaks_a_rule_lifts_it_unless_it_was_given(rng):
    train, history = rng.poisson(2, (300, 1)).astype(float), rng.normal(size=(300, 1))

    def after(given):
        samples = rng.normal(size=(50, 1, 3, 1))
        projector = ConstraintProjector.on(find_rules(train, given=given), history, (), 3)
        projector.apply(samples, np.array([300]), 0, own_zeros=False, joint=True)
        return samples.min() >= 0, (samples == samples.round()).all()

    assert after(None) == (False, False)
    assert after(RuleSettings(nonnegative=True, tick=1)) == (True, True)


def test_bars_keep_their_order_and_volume_is_ordered_with_nothing(rng):
    close = 100 + rng.normal(0, 1, 600).cumsum()
    start, reach = close + rng.normal(0, 1, 600), rng.exponential(0.5, (2, 600))
    high, low = np.maximum(start, close) + reach[0], np.minimum(start, close) - reach[1]
    history = np.stack([start, high, low, close, rng.lognormal(12, 1, 600)], 1)
    pairs = {(upper, lower) for upper, lower, _ in find_rules(history).order}
    assert pairs == {(1, 0), (1, 2), (1, 3), (0, 2), (3, 2)}
    drawn = history[-1] + rng.normal(0, 3, (200, 5, 5))
    mended = projected(history, drawn)
    assert (mended[..., 1] == mended[..., :4].max(2)).all()
    assert (mended[..., 2] == mended[..., :4].min(2)).all()
    np.testing.assert_array_equal(mended[..., [0, 3]], drawn[..., [0, 3]])


def test_the_chance_of_a_zero_is_that_of_a_known_process(rng):
    by_weekday = np.array([0.1, 0.1, 0.3, 0.3, 0.5, 1, 1])
    values = (rng.random((1400, 20)) >= np.tile(by_weekday, 200)[:, None]) * 3.0
    weights = find_rules(values, seasons=(7,), horizon=7).zero_weights
    chance = chance_of_zero(values, np.arange(700, 1400, 7), np.arange(7), (7,), weights)
    np.testing.assert_allclose(chance.mean((0, 2)), by_weekday, atol=0.08)


def test_signed_values_keep_their_closed_days(rng):
    history = rng.normal(size=(700, 1)) * np.tile([1, 1, 1, 1, 1, 0, 0], 100)[:, None]
    drawn = projected(history, rng.normal(size=(100, 7, 1)), seasons=(7,))[..., 0]
    assert (drawn == 0).mean(0).tolist() == [0, 0, 0, 0, 0, 1, 1] and drawn.min() < 0


def test_only_zeros_that_later_rows_cannot_explain_are_padding(rng):
    launched = np.r_[np.zeros(100), rng.poisson(9, 40) + 1]
    sparse = np.r_[np.zeros(20), rng.random(120) < 0.1]
    assert padding_rows(np.stack([launched, sparse, np.zeros(140)], 1)).tolist() == [100, 0, 0]


def test_rules_are_logged_saved_and_open_to_override(rng, caplog, tmp_path):
    table = pd.DataFrame({"a": rng.poisson(2, 200), "b": rng.poisson(2, 200)})
    with caplog.at_level(logging.INFO):
        overrides = ["data.rules.tick={b:0.5}", "data.rules.order=[[a,b]]"]
        tsgan_lab.fit(table, "linear", 3, overrides=overrides).save(tmp_path)
    assert "whole numbers: 'a'" in caplog.text and "'a' ≥ 'b'" in caplog.text
    a, b = np.moveaxis(tsgan_lab.load(tmp_path).forecast().samples, 2, 0)
    assert set(b.ravel() % 1) == {0, 0.5} and (a >= b).all()
    free = tsgan_lab.fit(table, "linear", 3, overrides=["model.rules=never"]).forecast().samples
    assert (free != free.round()).all()
    with pytest.raises(tsgan_lab.TsganError, match="names 'c', not a column"):
        tsgan_lab.fit(table, "linear", 3, overrides=["data.rules.zeros={c:true}"])


def test_padding_before_a_row_is_that_of_the_table_cut_there(rng):
    values = rng.poisson([0.1, 0.5, 2, 9], (90, 4)) * (np.arange(90) > 30)[:, None] * 1.0
    values[rng.random(values.shape) < 0.1] = np.nan
    cut = [padding_rows(values[:end]) for end in range(1, 91)]
    np.testing.assert_array_equal(padding_rows_before(values, np.arange(1, 91)), cut)
    assert not cut[30].any() and cut[-1][2:].all()


def test_a_ceiling_is_a_maximum_where_values_pile_up_again_and_again(rng):
    def ceilings(*columns):
        return find_rules(np.column_stack(columns).astype(float)).ceiling.tolist()

    noise, stuck = rng.normal(size=(2, 400))
    stuck[100:140] = 9
    assert ceilings(noise.clip(max=1.5), noise > 0.5, rng.integers(1, 6, 400)) == [1.5, 1, 5]
    assert ceilings(noise, stuck, np.ones(400)) == [np.inf] * 3
    counts = rng.poisson(np.geomspace(0.02, 50, 300), (200, 300))
    assert np.isinf(ceilings(*counts.T)).mean() > 0.99


def test_a_ceiling_can_be_set_and_binds_the_columns_below_it(rng):
    history = np.sort(rng.normal(size=(300, 2)))
    drawn = rng.normal(0, 5, (200, 3, 2))
    for setting, most in [({"1": 0.5}, 0.5), (0, 0), ({"1": True}, history.max())]:
        mended = projected(history, drawn, RuleSettings(ceiling=setting))
        assert mended.max() == most and (mended[..., 1] >= mended[..., 0]).all()


def test_a_counter_goes_on_from_its_last_reading_at_its_usual_rate(rng, caplog, tmp_path):
    meter = pd.Series(5000 + rng.exponential(5, 400).cumsum(), name="meter")
    meter.iloc[[50, 200]] = np.nan, -999
    assert find_rules(meter.to_numpy()[:, None]).rising.all()
    tsgan_lab.fit(meter, "linear", 14).save(tmp_path)
    model = tsgan_lab.load(tmp_path)
    steps = np.diff(model.forecast(paths=400).samples[..., 0], prepend=meter.iloc[-1])
    assert steps.min() >= 0 and steps.mean() == pytest.approx(5, rel=0.25)
    assert "breaks" not in caplog.text
    model.forecast(meter.iloc[201:] % 500)
    assert "'meter' breaks the value rule 'rising'" in caplog.text


def test_a_code_for_a_gap_does_not_cost_counts_their_floor(rng):
    counts = rng.poisson(2, (300, 1)).astype(float)
    counts[[20, 290]] = -999
    assert projected(counts, rng.normal(1, 3, (100, 3, 1))).min() == 0


def test_tiny_values_are_no_whole_numbers(rng):
    tiny = pd.Series(rng.normal(5e-9, 5e-10, 200), name="current")
    paths = tsgan_lab.fit(tiny, "linear", 5).forecast(paths=400).samples
    assert (paths.mean() / 5e-9, paths.std() / 5e-10) == pytest.approx((1, 1), rel=0.25)
