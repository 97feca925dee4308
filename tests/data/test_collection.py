import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import tsgan_lab
from tsgan_lab import TsganError
from tsgan_lab.data.stacking import Wide
from tsgan_lab.data.windows import Series

DAYS = pd.date_range("2022-01-03", periods=147)
KEYS = ["data.collection=true", "data.attributes=[kind]", "data.known_covariates=[promo]"]


def shops(numbers, seed=0):
    """Each has its own size and start. Its kind sets its weekends, and an advert adds half."""
    rng, parts = np.random.default_rng(seed), []
    for number in numbers:
        days, kind = DAYS[rng.integers(60) :], ["office", "park"][number % 2]
        promo = rng.choice(["none", "tv"], len(days), p=[0.7, 0.3])
        weekend = np.where(days.day_of_week >= 5, 0.5 if kind == "office" else 1.5, 1)
        mean = 100 * (1 + number) * weekend * np.where(promo == "tv", 1.5, 1)
        keys = {"date": days, "shop": f"s{number}", "kind": kind, "promo": promo}
        parts.append(pd.DataFrame(keys | {"sales": rng.poisson(mean).astype(float), "mean": mean}))
    return pd.concat(parts, ignore_index=True)


def until_last_week(table):
    return table.drop(columns="mean").assign(sales=table.sales.where(table.date < DAYS[-7]))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("collection")
    tsgan_lab.fit(until_last_week(shops(range(20))), "linear", 7, overrides=KEYS).save(folder)
    return tsgan_lab.load(folder)


def last_week(table):
    return table.pivot(index="date", columns="shop", values="mean").iloc[-7:].to_numpy()


def test_series_never_seen_follow_their_own_size_kind_and_adverts(model):
    new = shops([50, 51], seed=1)
    forecast = model.forecast(until_last_week(new))
    assert forecast.index.equals(DAYS[-7:]) and forecast.columns == ["sales [s50]", "sales [s51]"]
    np.testing.assert_allclose(forecast.mean(), last_week(new), rtol=0.13)
    assert (forecast.samples == forecast.samples.round()).all()


def test_an_id_with_little_history_gets_a_wide_forecast_and_a_note(model, caplog):
    new = shops([50, 52], seed=1)
    short = new[(new.shop == "s50") | (new.date >= DAYS[-10])]
    forecast = model.forecast(until_last_week(short))
    assert "'sales [s52]' has fewer than 8 values" in caplog.text
    long, brief = (forecast.samples.std(0) / forecast.samples.mean(0)).mean(0)
    assert brief > 1.5 * long
    np.testing.assert_allclose(forecast.mean(), last_week(new), rtol=0.25)


def test_attributes_may_be_passed_apart_and_pick_members_to_go_on_from(model):
    new = until_last_week(shops([50, 51], seed=1))
    apart = model.forecast(
        new.drop(columns="kind"), attributes={"kind": {"s50": "office", "s51": "park"}}
    )
    assert np.array_equal(apart.samples, model.forecast(new).samples)
    parks = model.simulate(7, attributes={"kind": "park"}).columns
    assert set(parks) == {f"sales [s{number}]" for number in range(1, 20, 2)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(kind=t.kind.replace("park", "zoo")), "'kind' of 's51' is 'zoo'"),
        (lambda t: t.assign(promo=t.promo.replace("tv", "web")), "'promo' of 's50' is 'web'"),
        (lambda t: t.drop(columns="kind"), "'kind' of 's50' has no value"),
        (lambda t: t.assign(kind=t.kind.where(t.index != 3, "park")), "s50"),
    ],
)
def test_a_wrong_attribute_or_level_is_named_with_its_id(model, change, message):
    with pytest.raises(TsganError, match=message):
        model.forecast(change(until_last_week(shops([50, 51]))))


def test_without_a_collection_an_unknown_column_is_refused(hourly):
    model = tsgan_lab.fit(hourly(100, 2), "seasonal_naive", 3)
    with pytest.raises(TsganError, match=r"'meter 0' is not in the data.*data.collection=true"):
        model.forecast(hourly(100, 2).add_prefix("other "))
    with pytest.raises(TsganError, match=r"Add data\.collection=true"):
        tsgan_lab.fit(hourly(100, 2), "linear", 3, overrides=["data.attributes=[kind]"])


@pytest.mark.parametrize("name", ["pathgan", "forgan", "seasonal_naive"])
def test_any_model_takes_new_columns_of_a_wide_collection_at_their_own_scale(hourly, name):
    overrides = ["data.collection=true", "trainer.max_steps=2", "evaluation.origins=4"]
    model = tsgan_lab.fit(hourly(200, 3), name, 4, overrides=overrides)
    new = hourly(200, 5, seed=1).add_prefix("new ")
    np.testing.assert_allclose(model.forecast(new).mean().iloc[0], new.mean(), rtol=0.25)


def test_the_values_of_an_id_stay_joint():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"date": np.tile(DAYS, 10), "site": np.repeat([*"abcdefghij"], len(DAYS))})
    table["x"] = rng.normal(size=len(table))
    table["y"] = 0.9 * table.x + 0.19**0.5 * rng.normal(size=len(table))
    model = tsgan_lab.fit(table, "linear", 3, overrides=["data.collection=true"])
    correlation = np.corrcoef(model.forecast(paths=1000).samples[:, 0, :4].T)
    assert correlation[0, 1] == pytest.approx(0.9, abs=0.05)
    assert abs(correlation[0, 2]) < 0.1


def test_no_training_window_holds_rows_of_two_members():
    values = torch.arange(3.0).repeat(10, 1)
    values[:4, 1] = values[7:, 2] = torch.nan
    stacked = Wide(
        Series.of(values), torch.zeros(10, 3, 0), torch.zeros(3, 0), False, torch.zeros(3, 0)
    ).stacked()
    batch = stacked.batch(stacked.origins(3, 2), 3, 2)
    windows = torch.cat([batch.history.values, batch.target], 1)[..., 0]
    assert windows[:, 0].tolist() == [0] * 6 + [1] * 2 + [2] * 3
    assert (windows == windows[:, :1]).all()


def test_a_text_covariate_of_one_series_drives_its_forecast():
    table = shops([3]).drop(columns=["shop", "kind"])
    model = tsgan_lab.fit(until_last_week(table), "linear", 7, overrides=KEYS[2:])
    np.testing.assert_allclose(model.forecast().mean()["sales"], table["mean"][-7:], rtol=0.12)


@pytest.mark.slow
def test_a_collection_is_trained_forecast_and_evaluated_from_files(command):
    until_last_week(shops(range(6))).to_csv("old.csv", index=False)
    until_last_week(shops([30, 31], seed=1)).to_csv("new.csv", index=False)
    data = ["data=file", "data.path=old.csv", "data.horizon=7", *KEYS, "evaluation.origins=8"]
    command("train", "model=linear", *data, "hydra.run.dir=run")
    command("forecast", "run=run", "input=new.csv", "output=paths.csv")
    assert list(pd.read_csv("paths.csv")) == ["path", "time", "sales [s30]", "sales [s31]"]
    command("evaluate", "run=run", "input=new.csv", "output=check")
    for folder in ("run", "check"):
        metrics = json.loads(Path(folder, "metrics.json").read_text())
        linear, naive = (
            metrics["test"][n]["horizon"]["crps"] for n in ("linear", "seasonal_naive")
        )
        assert linear < 0.5 * naive
        assert not any("could not be made" in warning for warning in metrics["warnings"])
