"""Collections: each member keeps its own level, and none comes back in the windows."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import cdist

import tsgan_lab
from tsgan_lab.running.fitting import prepare

MODELS = ["windowgan", "copula"]
COLLECTION = ["data.collection=true", "data.id_column=id"]
WITH_KIND = [*COLLECTION, "data.attributes=[kind]"]
PLANTED = 7


def long_table(values, freq, **attributes):
    """From values [member, row]."""
    count, rows = values.shape
    columns = {
        "id": np.repeat([f"m{number:03}" for number in range(count)], rows),
        "time": np.tile(pd.date_range("2024-01-01", periods=rows, freq=freq), count),
        "x": values.ravel().astype(float),
    }
    return pd.DataFrame(columns | {name: np.repeat(a, rows) for name, a in attributes.items()})


def meters(days, count=100):
    """Hourly use [member, row] with an evening peak, and each member's kind."""
    rng, hours = np.random.default_rng(0), np.arange(24 * days) % 24
    shape = 1 + 0.6 * np.exp(-(((hours - rng.normal(18, 1, (count, 1))) / 3) ** 2))
    use = rng.lognormal(0, 0.3, (count, 1)) * shape * rng.lognormal(0, 0.15, shape.shape)
    return use, np.where(np.arange(count) % 2, "flat", "house").astype(object)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("count", "rate"), [(12, 5), (12, 2), (5, 5)])
def test_small_shops_a_closed_one_and_a_large_one_keep_their_levels(untrained, model, count, rate):
    rates = np.full((count, 500), rate)
    rates[0, 300:], rates[-1] = 0, 600
    table = long_table(np.random.default_rng(0).poisson(rates), "D")
    fitted = untrained(table, 28, model, COLLECTION)
    for paths in (fitted.simulate(365, paths=10), fitted.forecast(table, paths=100)):
        means = paths.samples.mean((0, 1))
        assert means[0] < 0.1 * rate and means[-1] == pytest.approx(600, rel=0.1)
        assert means[1:-1].mean() == pytest.approx(rate, rel=0.15)
        assert means[1:-1] == pytest.approx(rate, rel=0.5)  # from eight noisy days each
        assert (paths.samples % 1 == 0).all()


def test_two_kinds_of_shop_never_turn_into_each_other(untrained):
    rates = np.repeat([5, 600], 6)[:, None].repeat(500, 1)
    fitted = untrained(
        long_table(np.random.default_rng(0).poisson(rates), "D"), 28, overrides=COLLECTION
    )
    runs = fitted.simulate(730, paths=5).samples
    assert runs[..., :6].max() < 30
    assert runs[..., 6:].std(1).mean() == pytest.approx(600**0.5, rel=0.2)
    means = fitted.windows(500).samples.mean((1, 2))
    assert ((means < 8) | (means > 500)).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("days", [1, 10])
def test_a_member_with_a_level_or_an_attribute_of_its_own_does_not_come_back(
    untrained, model, days
):
    use, kinds = meters(days)
    others = use.reshape(100, days, 24).mean(2).max()
    use[PLANTED], kinds[PLANTED] = 20 * use[PLANTED], "foundry"
    fitted = untrained(long_table(use, "h", kind=kinds), 24, model, WITH_KIND)
    assert fitted.windows(2000).samples.mean(1).max() < 1.3 * others
    asked = fitted.windows(500, attributes={"kind": "foundry"}).samples
    assert asked.mean() == pytest.approx(np.delete(use, PLANTED, 0).mean(), rel=0.15)


@pytest.mark.parametrize("model", MODELS)
def test_attributes_that_no_member_has_follow_the_others_effects(untrained, model):
    """Use grows by a fifth for each room, and doubles in a house. No flat has over four rooms."""
    use, kinds = meters(10)
    rooms = np.where(kinds == "house", 4, 1) + np.arange(100) // 2 % 4
    use *= (1.2**rooms * np.where(kinds == "house", 2, 1) / use.mean(1))[:, None]
    overrides = [*COLLECTION, "data.attributes=[kind,rooms]"]
    fitted = untrained(long_table(use, "h", kind=kinds, rooms=rooms), 24, model, overrides)
    drawn = fitted.windows(300, attributes={"kind": "flat", "rooms": 6})
    assert drawn.samples.mean() == pytest.approx(1.2**6, rel=0.1)


def night_ratios(windows):
    """Each window's mean from 01:00 to 04:00, over that of its other hours."""
    table = windows.to_frame()
    means = table.groupby([table.time.dt.hour.between(1, 4), "window"]).x.mean()
    return means[True] / means[False]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("days", [1, 10])
def test_a_shape_comes_back_if_ten_members_have_it_and_not_if_one_has(untrained, model, days):
    for holders in (1, 10):
        use, _ = meters(days)
        use[:holders] *= np.where(np.isin(np.arange(24 * days) % 24, [1, 2, 3, 4]), 4, 1)
        ratios = night_ratios(untrained(long_table(use, "h"), 24, model, COLLECTION).windows(2000))
        assert ratios.max() < 1.5 if holders == 1 else (ratios > 1.5).mean() > 0.03


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("days", [1, 10])
def test_the_weights_hold_no_figure_of_one_member(model, days):
    """They are the same however far out one member lies, and hold no member's extreme or mean."""
    states = []
    for factor in (20, 1000):
        use, kinds = meters(days)
        use[PLANTED, ::24] *= factor
        table = long_table(use, "h", kind=kinds)
        states.append(prepare(table, model, 24, 0, WITH_KIND).fitted.sampler.state_dict())
    torch.testing.assert_close(*states)
    figures = np.concatenate([[use.min(), use.max()], np.sort(use.max(1))[-5:], use.mean(1)])
    for name, tensor in states[1].items():
        if tensor.is_floating_point() and "normal_scores" not in name:
            assert not np.isin(figures.astype(np.float32), tensor.numpy()).any(), name
        assert not np.isin(np.float32([use.min(), use.max()]), tensor.numpy()).any(), name


def test_a_state_that_one_member_has_is_not_kept(untrained):
    states = np.random.default_rng(0).integers(0, 3, (30, 100))
    states[PLANTED, ::50] = 7
    fitted = untrained(long_table(states, "D"), 12, overrides=COLLECTION)
    assert set(np.unique(fitted.windows(3000).samples)) == {0, 1, 2}


@pytest.mark.parametrize("days", [1, 10])
def test_every_regime_has_five_members(days):
    setup = prepare(long_table(meters(days, 60)[0], "h"), "windowgan", 24, 0, COLLECTION)
    segments = setup.method.instances.segments
    members = segments.table_rows[:, segments.block] // (24 * days)
    counts = pd.crosstab(segments.regimes.numpy(), members.numpy())
    assert len(counts) > 3 and (counts > 0).sum(axis=1).min() >= 5


@pytest.mark.slow
def test_windows_are_about_as_near_to_unseen_members_as_to_the_training_ones():
    """Every member has a level and a daily shape of its own, and little noise."""
    rng, waves = np.random.default_rng(0), np.arange(240)[:, None] * [1, 2, 3] * 2 * np.pi / 24
    shapes = 0.2 * rng.normal(size=(120, 6)) @ np.hstack([np.sin(waves), np.cos(waves)]).T
    logs = rng.normal(size=(120, 1)) + shapes + rng.normal(0, 0.05, shapes.shape)
    overrides = [*COLLECTION, "trainer.max_steps=200"]
    model = tsgan_lab.fit(long_table(np.exp(logs[:60]), "h"), "windowgan", 24, 0, overrides)
    drawn = np.log(model.windows(600).samples[..., 0])
    real = np.lib.stride_tricks.sliding_window_view(logs, 24, 1).reshape(2, -1, 24)
    train, unseen = (cdist(drawn, side).min(1) for side in real)
    assert (train < unseen).mean() <= 0.62


@pytest.mark.parametrize("model", MODELS)
def test_short_members_start_when_real_ones_do_and_follow_their_attributes(untrained, model):
    rng, kinds = np.random.default_rng(0), np.arange(150) % 2
    table = long_table(rng.normal(size=(150, 14)) + 3 * kinds[:, None], "D", kind=kinds.astype(str))
    table["kind"] = "k" + table.kind
    table["time"] += pd.to_timedelta(np.repeat([0, 59, 59, 200, 200, 200] * 25, 14), "D")
    drawn = untrained(table, 14, model, WITH_KIND).windows(1200)
    days = (drawn.starts - table.time.min()).days
    assert days.value_counts(normalize=True).to_dict() == pytest.approx(
        {0: 1 / 6, 59: 1 / 3, 200: 1 / 2}, abs=0.05
    )
    means = pd.Series(drawn.samples.mean((1, 2))).groupby(drawn.attributes.kind).mean()
    assert means.tolist() == pytest.approx([0, 3], abs=0.2)
