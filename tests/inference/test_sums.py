"""`Forecast.sum`, against sums by column name."""

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab import Forecast, TsganError

REGIONS = {"a": "north", "b": "south", "c": "north"}


def shops(regions):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=80)
    return pd.concat(
        pd.DataFrame({"day": days, "shop": shop, "region": region}).assign(
            sales=rng.normal(100, 5, 80), visits=rng.normal(900, 30, 80)
        )
        for shop, region in regions.items()
    )


def fitted(name):
    overrides = ["data.collection=true", "data.attributes=[region]", "data.id_column=shop"]
    return tsgan_lab.fit(shops(REGIONS), name, horizon=3, overrides=overrides)


@pytest.fixture(scope="module")
def model():
    return fitted("linear")


def assert_sums(summed, forecast, expected):
    assert summed.columns == list(expected)
    for name, parts in expected.items():
        np.testing.assert_allclose(summed.to_frame()[name], forecast.to_frame()[parts].sum(axis=1))


def of_both_values(**groups):
    return {
        f"{value} [{group}]": [f"{value} [{shop}]" for shop in members]
        for group, members in groups.items()
        for value in ("sales", "visits")
    }


def test_each_value_is_summed_over_all_members_by_attribute_or_by_mapping(model):
    forecast = model.forecast(paths=5)
    assert_sums(forecast.sum(), forecast, of_both_values(total="abc"))
    assert_sums(forecast.sum("region"), forecast, of_both_values(north="ac", south="b"))
    assert_sums(forecast.sum("region").sum(), forecast, of_both_values(total="abc"))
    assert_sums(forecast.sum(pd.Series({"b": 1, "c": 1})), forecast, of_both_values(**{"1": "bc"}))
    mixed = forecast.sum({"a": "x", "sales [b]": "x", "c": None})
    expected = {"sales [x]": ["sales [a]", "sales [b]"], "visits [x]": ["visits [a]"]}
    assert_sums(mixed, forecast, expected)


def test_the_members_are_those_drawn(model):
    new = model.forecast(shops({"d": "south", "a": "south"}), paths=5)
    assert_sums(new.sum("region"), new, of_both_values(south="ad"))
    north = model.simulate(4, attributes={"region": "north"})
    assert_sums(north.sum("region"), north, of_both_values(north="ac"))


def test_a_model_that_reads_no_attributes_sums_by_those_it_was_trained_with():
    model = fitted("seasonal_naive")
    forecast = model.forecast(shops(REGIONS), paths=5)
    assert_sums(forecast.sum("region"), forecast, of_both_values(north="ac", south="b"))
    with pytest.raises(TsganError, match="'region' of 'd' is not known"):
        model.forecast(shops({"a": "north", "d": "south"})).sum("region")


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("regoin", "Did you mean 'region'"),
        ({"z": "x"}, "no series 'z'"),
        ({}, "no series in a group"),
        ({"a": ["b", "c"]}, "Map each series to its group"),
        (["a", "b"], "Cannot sum by"),
    ],
)
def test_a_bad_grouping_is_refused(model, by, message):
    with pytest.raises(TsganError, match=message):
        model.forecast(paths=2).sum(by)


def test_a_tables_columns_are_summed_and_plotted_after_their_summed_history():
    history = pd.DataFrame({"1": [1.0, 2, 3], "2": [10, np.nan, 30]})
    forecast = Forecast(np.arange(12.0).reshape(3, 2, 2), pd.RangeIndex(3, 5), ["1", "2"], history)
    assert_sums(forecast.sum(), forecast, {"total": ["1", "2"]})
    assert_sums(forecast.sum({2: "x"}), forecast, {"x": ["2"]})
    assert [11, 12, 33] in [list(line.get_ydata()) for line in forecast.sum().plot().lines]
    with pytest.raises(TsganError, match="These series have none"):
        forecast.sum("region")


def test_the_command_writes_scenarios_of_sums(model, command):
    model.save("model")
    command("forecast", "run=model", "paths=20", "sum=region", "scenarios=4")
    written, expected = pd.read_csv("forecast.csv"), model.forecast(paths=20).sum("region")
    pd.testing.assert_frame_equal(
        written.drop(columns="time"), expected.scenarios(4).drop(columns="time")
    )
    command("forecast", "run=model", "sum=all")
    assert list(pd.read_csv("forecast.csv")) == ["path", "time", "sales [total]", "visits [total]"]
    with pytest.raises(SystemExit, match="Raise paths"):
        command("forecast", "run=model", "scenarios=101")
