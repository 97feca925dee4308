"""The models that read the calendar and known covariates through a regression."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import tsgan_lab
from tsgan_lab import Model, TsganError
from tsgan_lab.running.config import compose_config
from tsgan_lab.running.fitting import prepare

WINDOW_MODELS = ["windowgan", "window_flow", "copula"]
MODELS = ["sdegan", "mawgan", *WINDOW_MODELS]
PRICE = "data.known_covariates=[price]"
PERSISTENCE, SHOCK_SD, PRICE_EFFECT = 0.6, 3.0, -6.0
WEEKDAYS = np.array([0, -2, -1, 1, 6, 14, -18.0])
TRAIN, HORIZON = 1000, 7


def shop(seed=0, days=1300):
    """Daily sales and prices, and the sales' mean given the weekday and the price."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2019-01-07", periods=days, name="day")
    price = 10 + lfilter([1], [1, -0.5], rng.normal(size=days))
    mean = 100 + WEEKDAYS[index.day_of_week] + PRICE_EFFECT * (price - 10)
    sales = mean + lfilter([1], [1, -PERSISTENCE], SHOCK_SD * rng.normal(size=days))
    return pd.DataFrame({"sales": sales, "price": price}, index), mean


def untrained(table, name, *keys):
    """The closed-form parts alone, from which training starts."""
    return Model(prepare(table, name, HORIZON, 0, list(keys)).fitted)


def crps_over_the_true_process(model, table, mean, paths=200):
    sales, kept = table["sales"].to_numpy(), PERSISTENCE ** np.arange(1, HORIZON + 1)
    sd = SHOCK_SD * np.sqrt((1 - kept**2) / (1 - PERSISTENCE**2))
    own = ideal = 0.0
    for origin in range(TRAIN, len(table) - HORIZON, 15):
        ahead = slice(origin, origin + HORIZON)
        drawn = model.forecast(table[:origin], paths=paths, covariates=table[["price"]])
        drawn = drawn.samples[..., 0]
        pairs = np.abs(drawn[:, None] - drawn).sum() / (paths * (paths - 1))
        own += np.abs(drawn - sales[ahead]).mean(0).sum() - pairs / 2
        z = (sales[ahead] - mean[ahead] - kept * (sales - mean)[origin - 1]) / sd
        ideal += (sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)).sum()
    return own / ideal


@pytest.mark.parametrize("name", MODELS)
def test_the_start_forecasts_nearly_as_well_as_the_true_process(name):
    table, mean = shop()
    assert crps_over_the_true_process(untrained(table[:TRAIN], name, PRICE), table, mean) < 1.2


@pytest.mark.parametrize("name", MODELS)
def test_with_gaps_it_does_as_well_as_on_a_series_without_a_price_effect(name):
    table, mean = shop()
    effect = PRICE_EFFECT * (table["price"].to_numpy() - 10)
    plain = table.assign(sales=table["sales"] - effect)
    reader = untrained(table[:TRAIN], name, PRICE, "data.missing=0.3")
    spared = untrained(plain["sales"][:TRAIN], name, "data.missing=0.3")
    reference = crps_over_the_true_process(spared, plain, mean - effect)
    assert crps_over_the_true_process(reader, table, mean) < 1.1 * reference


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_trained_and_saved_model_does_too(name, tmp_path):
    table, mean = shop()
    model = tsgan_lab.fit(table[:TRAIN], name, HORIZON, overrides=[PRICE, "trainer.max_steps=100"])
    model.save(tmp_path)
    loaded, prices = tsgan_lab.load(tmp_path), table[["price"]]
    assert crps_over_the_true_process(loaded, table, mean) < 1.2
    assert np.array_equal(*(m.simulate(20, covariates=prices).samples for m in (model, loaded)))


@pytest.mark.parametrize("name", MODELS)
def test_a_simulation_follows_the_prices_given_and_names_a_missing_one(name):
    table, mean = shop()
    model = untrained(table[:TRAIN], name, PRICE)
    drawn = model.simulate(200, paths=50, covariates=table[["price"]]).mean()["sales"]
    assert np.corrcoef(drawn, mean[TRAIN : TRAIN + 200])[0, 1] > 0.97
    with pytest.raises(TsganError, match=r"'price' is needed.*first at 2021-10-08"):
        model.simulate(200, covariates=table[["price"]][: TRAIN + 5])


@pytest.mark.parametrize("name", ["sdegan", "mawgan", "copula"])
def test_a_price_in_a_gap_of_the_history_changes_nothing(name):
    table, _ = shop()
    model = untrained(table[:TRAIN], name, PRICE)
    table.loc[table.index[TRAIN - 2], "sales"] = np.nan
    before = model.forecast(table[:TRAIN], covariates=table[["price"]]).samples
    table.loc[table.index[TRAIN - 2], "price"] += 3
    after = model.forecast(table[:TRAIN], covariates=table[["price"]]).samples
    assert np.allclose(before, after)


@pytest.mark.parametrize("name", ["sdegan", "mawgan"])
def test_a_holiday_is_foreseen(name):
    import holidays

    table, _ = shop()
    off = holidays.country_holidays("DE")
    sales = table["sales"] + PRICE_EFFECT * (10 - table["price"])
    sales -= 30 * np.array([day in off for day in table.index])
    model = untrained(sales[:"2022-04-10"], name, "data.holidays=DE")
    drawn = model.forecast(horizon=12, paths=300).mean().iloc[:, 0]
    assert drawn["2022-04-22"] - drawn["2022-04-15"] == pytest.approx(30, abs=6)  # Good Friday


@pytest.mark.parametrize("name", WINDOW_MODELS)
def test_windows_need_no_prices_and_vary_as_the_data_does(name, caplog):
    table, _ = shop()
    model, sales = untrained(table, name, PRICE), table["sales"]
    drawn = model.windows(3000, covariates=table[["price"]]).to_frame()
    assert "The covariates are ignored" in caplog.text
    by_weekday = drawn.groupby(drawn["time"].dt.day_of_week)["sales"]
    real = sales.groupby(sales.index.day_of_week)
    assert np.allclose(by_weekday.mean(), real.mean(), atol=1.5)
    assert by_weekday.std().mean() == pytest.approx(real.std().mean(), rel=0.1)


@pytest.mark.parametrize("days", [300, 9])
@pytest.mark.parametrize("name", ["windowgan", "copula"])
def test_each_member_of_a_collection_follows_its_own_prices(name, days):
    shops = {f"shop {n}": shop(n, days + HORIZON)[0] for n in range(1200 // days)}
    table = pd.concat(shops, names=["shop"]).reset_index()
    keys = ["data.collection=true", "data.id_column=shop", "data.split=[1,0,0]", "data.context=2"]
    past = table["day"] < table["day"].unique()[days]
    model, prices = untrained(table[past], name, PRICE, *keys), table.drop(columns="sales")
    dearer = prices.assign(price=prices["price"] + (~past & (prices["shop"] == "shop 1")))
    before, after = (model.simulate(HORIZON, 20, covariates=p).mean() for p in (prices, dearer))
    change = (after - before).mean()
    assert change.pop("sales [shop 1]") == pytest.approx(PRICE_EFFECT, rel=0.25)
    assert np.allclose(change, 0, atol=1e-3)


@pytest.mark.parametrize("name", WINDOW_MODELS)
def test_without_covariates_a_window_model_has_no_regression(name):
    sales = shop()[0]["sales"]
    keys = ("model.generator.regression=true", "model.generator.regression=false")
    on, off = (untrained(sales, name, key).windows(20).samples for key in keys)
    assert np.array_equal(on, off)


@pytest.mark.parametrize(
    "choice",
    [
        "model=sdegan_paper",
        "model=mawgan_paper",
        *(f"experiment=sdegan_sud{ending}" for ending in ("", "_fbm", "_leak")),
        *(f"experiment=mawgan_ar3{ending}" for ending in ("", "_tuned")),
    ],
)
def test_the_papers_keep_their_inputs(choice):
    assert compose_config([choice]).model.generator.regression is False
