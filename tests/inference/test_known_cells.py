"""`given`, late columns and `impute`, against the closed form of a Gaussian VAR(1)."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import tsgan_lab
from tsgan_lab import TsganError
from tsgan_lab.inference.known_cells import conditioned_table
from tsgan_lab.inference.normal_scores import EmpiricalMarginals

A = np.array([[0.8, 0.0], [0.5, 0.4]])  # the first column leads the second
NOISE = np.array([[1.0, -0.6], [-0.6, 1.0]])
ROWS, HORIZON = 12_000, 6
# In sds. Across passes the covariance is that of the fitted regression, which is shrunk.
ONE_PASS, TWO_PASSES = 0.3, 0.5


def var_law(last, steps):
    """The mean [step × column] and the covariance of the steps after the row `last`."""
    powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    effect = np.block([[powers[t - s] * (s <= t) for s in range(steps)] for t in range(steps)])
    mean = np.concatenate([power @ last for power in powers[1:]])
    return mean, effect @ np.kron(np.eye(steps), NOISE) @ effect.T


def var_given(mean, known):
    """The mean and the sd [step, column], given the cells of `known` that are not NaN."""
    covariance, cells = var_law(np.zeros(2), len(known))[1], ~np.isnan(known.ravel())
    gain = np.linalg.solve(covariance[np.ix_(cells, cells)], covariance[cells]).T
    variance = np.diag(covariance - gain @ covariance[cells]).clip(0)
    mean = mean + gain @ (known.ravel() - mean)[cells]
    return mean.reshape(known.shape), np.sqrt(variance).reshape(known.shape)


def assert_law(samples, mean, sd, tolerance):
    """In each free cell, the mean is within so many sds, and the sd within half that share."""
    free = sd > 1e-6
    assert (np.abs(samples.mean(0) - mean)[free] / sd[free]).max() < tolerance
    assert samples.std(0)[free] == pytest.approx(sd[free], rel=tolerance / 2)


@pytest.fixture(scope="module")
def table():
    rows = np.random.default_rng(0).multivariate_normal([0, 0], NOISE, ROWS)
    for t in range(1, ROWS):
        rows[t] += A @ rows[t - 1]
    return pd.DataFrame(rows, columns=["wind", "price"])


@pytest.fixture(scope="module")
def model(table):
    return tsgan_lab.fit(table.iloc[:-100], "linear", HORIZON, overrides=["trainer.refit=never"])


def law_of(model, history, known):
    """About the model's own plain forecast, whose error is no fault of the conditioning."""
    mean = model.forecast(history, len(known), 4000, seed=1).samples.mean(0)
    return var_given(mean.ravel(), np.asarray(known))


@pytest.mark.slow
def test_the_plain_forecast_has_the_mean_of_the_var_in_which_one_column_leads(table, model):
    origins = range(-100, 0, 5)
    means = [
        model.forecast(table.iloc[:origin], 1, 1000).samples.mean((0, 1)) for origin in origins
    ]
    assert (np.abs(means - table.to_numpy()[np.array(origins) - 1] @ A.T).mean(0) < 0.15).all()


@pytest.mark.parametrize(("warp", "back"), [(np.array, np.array), (np.sinh, np.arcsinh)])
def test_exact_paths_get_the_exact_conditional_law_under_any_marginals(warp, back):
    last, known = np.array([1.0, -1.0]), np.full((5, 2), np.nan)
    known[1, 0], known[3], known[4, 1] = 2.0, [-1.0, 0.5], 1.5
    paths = np.random.default_rng(0).multivariate_normal(*var_law(last, 5), 20_000)
    tensors = (torch.from_numpy(warp(each)) for each in (paths.reshape(-1, 5, 2), known))
    drawn = conditioned_table(*tensors, width=1).numpy()
    assert_law(back(drawn), *var_given(var_law(last, 5)[0], known), 0.06)


def test_with_many_known_cells_each_series_still_follows_its_own_and_no_other():
    paths = np.random.default_rng(0).normal(size=(400, 3, 200)).cumsum(1)
    known = np.full((3, 200), np.nan)
    known[1, :100] = np.random.default_rng(1).normal(0, 2**0.5, 100)
    drawn = conditioned_table(torch.from_numpy(paths), torch.from_numpy(known), 1).numpy()
    assert np.abs(drawn[:, 2, :100].mean(0) - known[1, :100]).mean() < 0.15  # a random walk's mean
    assert np.abs(drawn[:, 2, 100:].mean(0)).mean() < 0.15
    assert drawn[:, 2].std(0).reshape(2, -1).mean(1) == pytest.approx([1, 3**0.5], rel=0.06)


def test_an_ensembles_marginals_are_those_of_its_distribution_and_go_on_beyond_it():
    marginals = EmpiricalMarginals(
        torch.from_numpy(stats.norm(3, 2).ppf(np.arange(0.5, 999) / 999))
    )
    scores = torch.tensor([-6.0, -1, 0, 2, 5]).double()
    np.testing.assert_allclose(marginals.values(scores), 3 + 2 * scores, atol=0.01)
    np.testing.assert_allclose(marginals.scores(3 + 2 * scores), scores, atol=0.02)


@pytest.mark.parametrize(("horizon", "tolerance"), [(HORIZON, ONE_PASS), (2 * HORIZON, TWO_PASSES)])
@pytest.mark.slow
def test_given_cells_are_kept_and_the_rest_has_the_conditional_law(
    table, model, horizon, tolerance
):
    history, given = table.iloc[:-50], table.iloc[-50 : horizon - 50].copy()
    given.iloc[:-1, 1] = given.iloc[[0, 3, -2, -1], 0] = np.nan
    samples = model.forecast(history, horizon, 2000, given=given).samples
    assert (samples[:, given.notna()] == given.to_numpy()[given.notna()]).all()
    assert_law(samples, *law_of(model, history, given), tolerance)


@pytest.mark.slow
def test_a_late_column_is_drawn_from_its_own_end_given_the_other(table, model):
    history = table.iloc[:-50].copy()
    history.iloc[-3:, 0] = np.nan
    known = np.concatenate([history.iloc[-3:], np.full((HORIZON, 2), np.nan)])
    mean, sd = (each[3:, 0] for each in law_of(model, history.iloc[:-3], known))
    assert_law(model.forecast(history, paths=2000).samples[..., 0], mean, sd, 0.25)


@pytest.mark.slow
def test_impute_keeps_the_observed_cells_and_bridges_each_gap(table, model):
    holed = table.iloc[-1000:].copy()
    holed.iloc[900:903, 0] = holed.iloc[950:959] = holed.iloc[:2, 1] = holed.iloc[-1, 0] = np.nan
    filled = model.impute(holed, paths=1000)
    assert filled.index.equals(holed.index) and np.isfinite(filled.samples).all()
    assert (filled.samples[:, holed.notna()] == holed.to_numpy()[holed.notna()]).all()
    for start in (900, 950):
        law = law_of(model, holed.iloc[:start], holed.iloc[start : start + 15])
        assert_law(
            filled.samples[:, start : start + 15], *law, ONE_PASS if start == 900 else TWO_PASSES
        )


@pytest.mark.slow
def test_a_series_that_stopped_early_has_the_band_of_a_forecast_from_its_end():
    walks = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 40)).cumsum(0)).add_prefix("s")
    for collection in ("true", "false"):
        model = tsgan_lab.fit(walks, "linear", 4, overrides=[f"data.collection={collection}"])
        late = walks.copy()
        late.iloc[-8:, :10] = late.iloc[-3:, 10:20] = np.nan
        sd = model.forecast(late, paths=400).samples[:, 0].std(0).reshape(4, 10).mean(1)
        assert sd == pytest.approx([3, 2, 1, 1], rel=0.15)  # √(steps since the last value)


@pytest.fixture(scope="module")
def shop():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=300)
    visits = rng.poisson(6, 300)
    columns = {"visits": visits, "sales": rng.binomial(visits, 0.7), "meter": visits.cumsum()}
    return tsgan_lab.fit(pd.DataFrame(columns, days), "linear", 5)


def cells(day="2024-10-28", **values):
    return pd.DataFrame(values, pd.DatetimeIndex([day]))


def test_the_other_cells_keep_the_value_rules_around_the_known_ones(shop):
    reading = np.median(shop.forecast().samples[:, 3, 2]).round() - 8
    given = pd.concat([cells(visits=2), cells("2024-10-30", meter=reading)])
    visits, sales, meter = shop.forecast(given=given).samples.T
    assert (visits[1] == 2).all() and (sales <= visits).all() and (sales % 1 == 0).all()
    assert (meter[3] == reading).all() and (np.diff(meter, axis=0) >= 0).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            cells("2024-11-09", sales=1),
            "'sales' at 2024-11-09 00:00:00 is off the forecast's times",
        ),
        (cells("2024-10-28 12:00", sales=1), "off the forecast's times"),
        (cells(sails=1), "'sails' is not forecast. Did you mean 'sales'"),
        (cells(sales=-1), r"'sales' at 2024-10-28 00:00:00 \(-1\) is negative"),
        (cells(sales=1.5), "value rule 'tick'"),
        (cells(meter=5), "value rule 'rising'"),
        (cells(sales=5, visits=4), "'visits' .* value rule 'order'"),
        (cells(sales=1).tz_localize("UTC"), "only one has dates or a time zone"),
    ],
)
def test_a_wrong_cell_is_refused_by_name(shop, given, message):
    with pytest.raises(TsganError, match=message):
        shop.forecast(given=given)


def test_only_a_very_unlikely_cell_gets_a_warning(shop, caplog):
    shop.forecast(given=cells(visits=11))
    assert "unlikely" not in caplog.text
    assert (shop.forecast(given=cells(visits=900)).samples[:, 1, 0] == 900).all()
    assert "very unlikely, the first being 'visits' at 2024-10-28" in caplog.text


def test_a_model_that_cannot_names_those_that_can(hourly):
    naive = tsgan_lab.fit(hourly(), "seasonal_naive", 3)
    for call in (lambda: naive.impute(hourly()), lambda: naive.forecast(given=hourly())):
        with pytest.raises(TsganError, match="model=pathgan, linear"):
            call()


def test_the_commands_read_a_sparse_file_of_given_cells_and_fill_a_file(hourly, command):
    frame = hourly(300, 2).rename_axis("time")
    tsgan_lab.fit(frame.iloc[:-8], "linear", 8).save("model")
    frame.iloc[[-7, -2], :1].to_csv("given.csv")
    command("forecast", "run=model", "given=given.csv", "paths=3")
    paths = pd.read_csv("forecast.csv")["meter 0"].to_numpy().reshape(3, 8)
    np.testing.assert_allclose(paths[:, [1, 6]], [frame.iloc[[-7, -2], 0]] * 3)

    frame.iloc[200:203, 1] = np.nan
    frame.to_csv("gaps.csv")
    command("impute", "run=model", "input=gaps.csv", "paths=2")
    filled = pd.read_csv("imputed.csv").query("path == 1").iloc[:, 2:]
    np.testing.assert_allclose(filled, frame.fillna(100), rtol=0.2)


@pytest.fixture(scope="module")
def shops():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=124)
    table = pd.DataFrame({"day": np.tile(days, 3), "shop": np.repeat(list("abc"), 124)})
    table["offer"] = rng.random(len(table))
    table["sales"] = (50 + 30 * table.offer + rng.normal(size=len(table))).where(
        table.day < days[120]
    )
    keys = ["data.collection=true", "data.known_covariates=[offer]"]
    return tsgan_lab.fit(table, "linear", 4, overrides=keys), table


def test_a_long_table_gives_cells_by_id(shops):
    model, table = shops
    given = pd.DataFrame({"day": pd.to_datetime(["2024-05-01"]), "shop": "b", "sales": 60.0})
    assert (model.forecast(table, given=given).samples[:, 1] == 60).all(0).tolist() == [0, 1, 0]


def test_one_series_missing_future_covariate_does_not_stop_the_others(shops, caplog):
    model, table = shops
    lacking = table.assign(offer=table.offer.mask(table.sales.isna() & (table.shop == "b")))
    whole, partial = (model.forecast(each).samples for each in (table, lacking))
    np.testing.assert_allclose(partial[..., [0, 2]], whole[..., [0, 2]], rtol=1e-5)
    assert np.isfinite(partial).all() and "'offer [b]' lack values" in caplog.text
    with pytest.raises(TsganError, match="is needed from"):
        model.forecast(table.dropna())
