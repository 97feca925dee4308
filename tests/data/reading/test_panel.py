import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tsgan_lab.data.reading import ReadOptions, read_panel, read_series
from tsgan_lab.errors import TsganError

DAYS = pd.date_range("2024-01-01", periods=6)


@pytest.fixture(params=["frame", "file"])
def panel(request, tmp_path):
    def read(frame, attributes=(), covariates=(), index=False, **options):
        if request.param == "file":
            frame.to_csv(tmp_path / "table.csv", index=index)
            frame = tmp_path / "table.csv"
        return read_panel(frame, ReadOptions(**options), attributes, covariates)

    return read


def shops():
    """Three shops with their own starts and ends."""
    spans = {"a": DAYS, "b": DAYS[2:], "c": DAYS[:3]}
    rows = [
        (day, {"a": "north", "b": "south", "c": "north"}[shop], shop, 50.5 * size, size + day.day)
        for size, (shop, days) in enumerate(spans.items(), start=1)
        for day in days
    ]
    return pd.DataFrame(rows, columns=["date", "region", "shop", "area", "sales"])


def test_a_long_tables_attributes_leave_the_values(panel):
    got = panel(shops(), ["Region", "area", "absent"])
    assert got.owners == [("a", "sales"), ("b", "sales"), ("c", "sales")]
    assert got.id_columns == ["shop"]
    assert got.attributes.to_dict("list") == {
        "Region": ["north", "south", "north"],
        "area": [50.5, 101.0, 151.5],
    }
    assert list(got.attributes.index) == list(got.frame.columns) == ["a", "b", "c"]
    np.testing.assert_array_equal(got.frame["b"], [np.nan, np.nan, 5, 6, 7, 8])


def test_an_attribute_stays_part_of_an_id_that_needs_it(panel):
    index = pd.MultiIndex.from_product([DAYS, [*"xy"], [*"pq"]], names=["date", "store", "item"])
    got = panel(pd.DataFrame({"sales": np.arange(24.0)}, index).reset_index(), ["store"])
    assert got.attributes["store"].to_dict() == {"x p": "x", "x q": "x", "y p": "y", "y q": "y"}


def test_an_attribute_that_varies_is_named_with_its_id(panel):
    table = shops()
    table.loc[8, "region"] = "east"
    with pytest.raises(TsganError, match=r"'region' varies within the id 'b'.*'south' and 'east'"):
        panel(table, ["region"])


def test_an_attribute_may_stand_on_one_row_of_its_id(panel):
    table = shops().drop(columns="area")
    table.loc[table["shop"].duplicated(), "region"] = None
    assert list(panel(table, ["region"]).attributes["region"]) == ["north", "south", "north"]


def test_a_wide_tables_attributes_are_the_rows_of_its_header(panel):
    levels = [["m1", "m2", "m3"], ["day", "night", "day"], [80, 120.5, 80], ["01", "02", "01"]]
    columns = pd.MultiIndex.from_arrays(levels, names=["meter", "tariff", "area", "code"])
    table = pd.DataFrame(np.arange(18.0).reshape(6, 3), DAYS.rename("date"), columns)
    got = panel(table, ["tariff", "area", "code"], index=True)
    assert got.owners == [(None, label) for label in got.frame.columns]
    assert list(got.attributes.index) == list(got.frame.columns)
    assert got.attributes.to_numpy().T.tolist() == levels[1:]
    np.testing.assert_array_equal(got.frame, table)


def test_a_text_covariate_holds_codes_and_is_no_id(panel):
    table = shops()[["date", "shop", "sales"]]
    table.insert(1, "offer", ["tv", "none", None, "tv", "mail", "mail"] + ["none"] * 7)
    got = panel(table, covariates=["offer"])
    assert got.levels == {"offer": ["mail", "none", "tv"]}
    assert got.owners[:2] == [("a", "offer"), ("a", "sales")]
    np.testing.assert_array_equal(got.frame["offer [a]"], [2, 1, np.nan, 2, 0, 0])
    for aggregate in ("mean", "sum"):
        coarse = panel(table, covariates=["offer"], resample="2D", aggregate=aggregate)
        np.testing.assert_array_equal(coarse.frame["offer [a]"], [1, 2, 0])


def test_files_with_other_levels_share_their_codes(tmp_path):
    (tmp_path / "1.csv").write_text("date,y,sky\n2024-01-01,1,sun\n2024-01-02,2,rain\n")
    (tmp_path / "2.csv").write_text("date,sky,y\n2024-01-03,fog,3\n2024-01-04,sun,4\n")
    got = read_panel(tmp_path, ReadOptions(), covariates=["sky"])
    assert got.levels == {"sky": ["fog", "rain", "sun"]}
    assert list(got.frame["sky"]) == [2, 1, 0, 2]


def test_a_slip_does_not_turn_a_covariate_of_numbers_into_levels(panel):
    table = pd.DataFrame({"date": DAYS, "y": 1.0, "heat": ["1", "2", "3", "l4", "5", "6"]})
    with pytest.raises(TsganError, match="'l4' is not a number"):
        panel(table, covariates=["heat"])


def test_categories_that_are_numbers_stay_levels():
    table = pd.DataFrame({"y": 1.0, "shift": pd.Categorical([3, 1, 3, 3, 1, 1])}, DAYS)
    assert read_panel(table, ReadOptions(), covariates=["shift"]).levels == {"shift": ["1", "3"]}


def test_without_roles_the_frame_is_that_of_read_series():
    assert_frame_equal(read_panel(shops(), ReadOptions()).frame, read_series(shops()))


@pytest.mark.parametrize("labels", [["ann", "bob", "cy"], [17, 4, 9]])
def test_a_collections_members_need_not_share_a_time(labels):
    def ids(days, **more):
        times = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
        who = [label for label in labels for _ in range(4)]
        table = pd.DataFrame({"who": who, "time": times, "pulse": range(60, 72), **more})
        return read_panel(table, ReadOptions(), collection=True).id_columns

    apart, adjoining = [start + day for start in (40, 0, 20) for day in range(4)], range(12)
    assert ids(apart) == ids(adjoining) == ids(apart, fever=37.5) == ["who"]
    assert ids(adjoining, fever=37.5) == []  # a wide table, with a note on each row
