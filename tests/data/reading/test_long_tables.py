"""A long table reads the same with any separator, encoding and order of its columns."""

import os

import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.members.table import read_members
from tsgan_lab.data.reading import ReadOptions, read_panel, read_series
from tsgan_lab.errors import TsganError

SEEDS = range(int(os.environ.get("TSGAN_LAYOUT_SEEDS", "12")))
DIALECTS = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
IDS = {
    "shop": lambda n: f"Café {n}",
    "Zähler": lambda n: str(40_000_017 + 13 * n),
    "patient_id": lambda n: str(101 + 7 * n),
    "wer": lambda n: str(n + 1),  # a name that says nothing
}
ATTRIBUTES = ["region", "area", "staff", "opened"]
VALUES = ["sales", "visits"]


def long_table(rng):
    """Members with their own spans. Their `area` and `opened` tell them apart as their id does."""
    name = rng.choice(list(IDS))
    times = pd.date_range("2024-01-13", periods=30, freq=rng.choice(["D", "h"]))
    members = []
    for n in range(rng.integers(3, 8)):
        own = times[rng.integers(5) : 30 - rng.integers(5)]
        attributes = ["Süd", "Nord"][n % 2], 50.5 + n, 12 + 3 * n, f"2001-03-{n + 13}"
        values = rng.uniform(1, 99, len(own)).round(2), rng.integers(0, 40, len(own))
        cells = dict(zip(ATTRIBUTES + VALUES, attributes + values, strict=True))
        members.append(pd.DataFrame({name: IDS[name](n), "date": own, **cells}))
    return str(name), pd.concat(members, ignore_index=True)


def saved(table, rng, path):
    separator, decimal = DIALECTS[rng.integers(len(DIALECTS))]
    shuffled = table[rng.permutation(table.columns)]
    shuffled.to_csv(
        path, sep=separator, decimal=decimal, encoding=rng.choice(ENCODINGS), index=False
    )
    return path


@pytest.mark.parametrize("seed", SEEDS)
def test_every_reader_finds_the_id_the_attributes_and_the_values(seed, tmp_path):
    rng = np.random.default_rng(seed)
    name, table = long_table(rng)
    wide = table.pivot(index="date", columns=name, values=VALUES)
    wide.columns = [f"{value} [{member}]" for value, member in wide.columns]
    own = table.groupby(name)[ATTRIBUTES].first()
    for _ in range(3):
        rows = table.sort_values("date", kind="stable") if rng.random() < 0.5 else table
        path = saved(rows, rng, tmp_path / "table.csv")
        panel = read_panel(path, ReadOptions(), ATTRIBUTES, collection=True)
        assert panel.id_columns == [name] and set(panel.frame) == set(wide)
        assert panel.attributes.to_dict() == own.to_dict()
        for frame in (panel.frame, read_series(path)):
            assert list(frame.index) == list(wide.index)
            np.testing.assert_array_equal(frame[wide.columns], wide)

        members = read_members(saved(table, rng, path), ReadOptions())
        assert (members.id, members.time) == (name, "date")
        assert set(members.attributes) == set(ATTRIBUTES)
        typed = table.assign(opened=pd.to_datetime(table["opened"]))
        assert members.frame.astype({name: str}).to_dict("list") == typed.to_dict("list")


@pytest.mark.parametrize("seed", range(6))
def test_an_id_of_two_columns_has_one_spelling(seed, tmp_path):
    rng = np.random.default_rng(seed)
    keys = [pd.date_range("2024-01-13", periods=9), [1, 2, 3], [7, 8]]
    table = pd.MultiIndex.from_product(keys, names=["date", "store", "dept"]).to_frame(index=False)
    table["y"] = rng.integers(0, 9, len(table))
    frame = read_series(saved(table, rng, tmp_path / "table.csv"))
    assert list(frame) == ["1 7", "1 8", "2 7", "2 8", "3 7", "3 8"]
    np.testing.assert_array_equal(frame.to_numpy().ravel(), table["y"])


def test_small_counts_do_not_stand_in_for_a_missing_id(read):
    counts = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (200, 5)), columns=[*"abcde"])
    table = counts.assign(date=pd.date_range("2024-01-13", periods=100).repeat(2))
    with pytest.raises(TsganError, match="id_column"):
        read(table.to_csv(index=False))


def test_a_no_break_space_splits_no_id_and_an_age_is_no_counter(tmp_path):
    rows = [
        f"{year},shop{chr(0xA0) if year % 2 else ' '}{shop},{year - 1990 + shop},{year * 37 % 11}"
        for shop in (1, 2)
        for year in range(2000, 2030)
    ]
    path = tmp_path / "table.csv"
    path.write_text("\n".join(["year,shop,age,y", *rows]), "utf-8")
    assert list(read_series(path)) == ["age [shop 1]", "y [shop 1]", "age [shop 2]", "y [shop 2]"]
    assert read_members(path, ReadOptions()).count == 2


def test_an_id_that_is_left_out_although_it_changes_gets_a_warning(read, notes):
    read("patient_id,y\n" + "".join(f"{n // 5 + 1},{n * 37 % 11}\n" for n in range(20)))
    assert "set id_column='patient_id'" in notes.text


def test_members_are_found_in_a_table_that_is_sorted_by_visit():
    keys = pd.MultiIndex.from_product([range(9), [11, 12, 13]], names=["visit", "patient"])
    members = read_members(keys.to_frame(index=False).assign(y=np.arange(27) % 5), ReadOptions())
    assert (members.id, members.time) == ("patient", "visit")
