"""Where pandas 2 and 3 differ. `scripts/check.sh --all` runs these under both."""

import json

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tests.known_panels import fit_panel, patients
from tsgan_lab.data.grid import Grid, extended_back, index_after, overlay
from tsgan_lab.data.members.types import ColumnType
from tsgan_lab.data.writing import write_table


@pytest.mark.parametrize("dtype", ["str", "object"])  # text, as pandas 3 and pandas 2 name it
def test_a_gap_in_text_stays_a_gap_whichever_pandas_stored_the_column(dtype):
    labels = ColumnType(kind="label", dtype=dtype, labels=["a", "b"])
    dates = ColumnType(kind="time", dtype=dtype, date_format="%d.%m.%Y")
    for kind, text in [(labels, "a"), (dates, "01.01.1970")]:
        first, second = kind.decode(np.array([0, np.nan]))
        assert first == text and pd.isna(second)


def test_a_panel_draws_the_same_whichever_pandas_saved_it(tmp_path):
    table = patients(60)
    table["sex"] = table["sex"].mask(table["patient"].str[-1] < "4")
    model = fit_panel(table)
    model.save(tmp_path)
    stored, drawn = (tmp_path / "model.json").read_text(), model.members(30, seed=1)
    ours, theirs = sorted(["str", "object"], key=lambda name: name != str(table["sex"].dtype))
    assert json.dumps(ours) in stored and drawn["sex"].isna().any()
    (tmp_path / "model.json").write_text(stored.replace(json.dumps(ours), json.dumps(theirs)))
    again = tsgan_lab.load(tmp_path).members(30, seed=1)
    pd.testing.assert_frame_equal(again, drawn, check_dtype=False)


def test_days_are_counted_on_the_clock_and_pass_a_time_that_it_skips():
    index = pd.date_range("2024-03-28 02:30", periods=3, freq="D", tz="Europe/Berlin")
    assert index_after(index, 2).strftime("%d %H:%M").tolist() == ["31 03:00", "01 02:30"]
    later = pd.date_range("2024-04-01 02:30", periods=2, freq="D", tz="Europe/Berlin")
    assert Grid.of(index).positions(later).tolist() == [4, 5]
    assert extended_back(later, 3).equals(later)


@pytest.mark.parametrize("freq", ["h", "D", "YS"])
@pytest.mark.parametrize("year", [1500, 2300])
def test_times_beyond_the_range_of_nanoseconds_are_continued(year, freq):
    whole = pd.date_range(f"{year}-01-01", periods=6, freq=freq, unit="s")
    assert index_after(whole[:4], 2).tolist() == whole[4:].tolist()
    assert extended_back(whole[2:], 2).tolist() == whole.tolist()
    assert Grid.of(whole[:3]).positions(whole[3:]).tolist() == [3, 4, 5]


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_tables_of_any_unit_are_joined_and_written_alike(unit, tmp_path):
    index = pd.date_range("2024-01-01", periods=5, freq="h", tz="UTC", unit=unit, name="time")
    joined = overlay(pd.DataFrame({"a": 2.0}, index[2:]), pd.DataFrame({"a": 1.0}, index[:3]))
    assert joined.index.tolist() == index.tolist() and joined["a"].tolist() == [1, 1, 2, 2, 2]
    write_table(joined.reset_index(), tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")["time"][1] == "2024-01-01 01:00:00+00:00"
