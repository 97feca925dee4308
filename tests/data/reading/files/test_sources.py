import bz2
import datetime as dt
import gzip
import lzma
import random
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tsgan_lab.data.reading import limits, read_series
from tsgan_lab.errors import TsganError

HOURS = pd.date_range("2021-10-29", periods=96, freq="h", tz="Europe/Berlin")
FRAME = pd.DataFrame({"load": np.arange(96) + 0.25, "price": np.arange(96) - 9.0}, HOURS)
CSV = FRAME.to_csv(index_label="time").encode()


def save_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return path


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_packing_is_told_from_the_content(read, pack):
    assert_frame_equal(read(pack(CSV), timezone="Europe/Berlin"), FRAME)


@pytest.mark.parametrize("form", ["folder", "glob", "zip", "gztar"])
def test_overlapping_exports_join_into_one_series(tmp_path, form):
    folder = tmp_path / "exports [1]" if form == "folder" else tmp_path / "exports"
    folder.mkdir()
    wall = FRAME.tz_localize(None).rename_axis("time")
    wall[40:].to_csv(folder / "a.csv")
    wall[:60].to_csv(folder / "b.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    (folder / "README.txt").write_text("Exported in 2021")
    source = {"folder": folder, "glob": folder / "*.csv"}.get(form)
    source = source or shutil.make_archive(tmp_path / "all", form, folder)
    assert_frame_equal(read_series(source, timezone="Europe/Berlin"), FRAME)


def test_one_file_settles_the_date_order_of_another(tmp_path):
    (tmp_path / "a.csv").write_text("day,v\n11/01/2020,1\n12/01/2020,2\n")
    (tmp_path / "b.csv").write_text("day,v\n13/01/2020,3\n")
    assert read_series(tmp_path).index.equals(pd.date_range("2020-01-11", periods=3))


def test_a_file_for_each_column_joins_side_by_side(tmp_path):
    for name in FRAME:
        FRAME[name].to_csv(tmp_path / f"{name}.csv")
    assert_frame_equal(read_series(tmp_path, timezone="Europe/Berlin"), FRAME)


def test_exports_that_disagree_name_both_files(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv")
    (FRAME[90:] + 1).to_csv(tmp_path / "b.csv")
    with pytest.raises(TsganError, match=r"b.csv, line 2 repeats .*a.csv, line 92"):
        read_series(tmp_path)


def test_exports_pasted_together_lose_their_second_header(read):
    text = FRAME[:50].to_csv(index_label="time") + FRAME[50:].to_csv(index_label="time")
    assert_frame_equal(read(text, timezone="Europe/Berlin"), FRAME)


@pytest.mark.parametrize("index", [True, False])
def test_parquet_keeps_its_zone(tmp_path, index):
    (FRAME if index else FRAME.reset_index()).to_parquet(tmp_path / "a.parquet", index=index)
    assert_frame_equal(read_series(tmp_path / "a.parquet"), FRAME)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_pandas_json_reads_back(read, orient):
    text = FRAME.to_json(orient=orient, date_format="iso")
    assert_frame_equal(read(text, "a.json", timezone="Europe/Berlin"), FRAME)


def test_a_workbook_mixes_typed_and_typed_in_cells(tmp_path):
    day = dt.date(2020, 1, 2)
    rows = [
        [],
        [None, "Meter 7"],
        [None, "Day", "Time", "kWh"],
        [None, day, dt.time(0), 1.234],
        [None, day, dt.time(0, 59, 59, 997000), "2,5"],
        [None, day, dt.time(2), "n/a"],
        [None, "Sum", None, 3.734],
    ]
    frame = read_series(save_workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=rows))
    expected = pd.DataFrame(
        {"kWh": [1.234, 2.5, np.nan]}, pd.date_range(str(day), periods=3, freq="h")
    )
    assert_frame_equal(frame, expected)


def test_sheet_chooses_among_sheets_of_data(tmp_path, notes):
    path = save_workbook(tmp_path / "a.xlsx", North=[["v"], [1], [2]], South=[["v"], [3], [4]])
    assert read_series(path)["v"].tolist() == [1, 2]
    assert "not 'South'" in notes.text
    assert read_series(path, sheet="south")["v"].tolist() == [3, 4]
    with pytest.raises(TsganError, match="North, South"):
        read_series(path, sheet="East")


def test_a_clean_frame_is_copied_without_a_word(notes):
    frame = FRAME.assign(empty=np.nan)
    for source in (frame, frame[:1], frame.reset_index(drop=True)[5:]):
        found = read_series(source)
        assert_frame_equal(found, source)
        found.iloc[0, 0] = -1
        assert source.iloc[0, 0] != -1
    assert not notes.records


@pytest.mark.parametrize(
    "disguise",
    [
        lambda f: f.reset_index(),
        lambda f: f.reset_index().sample(frac=1, random_state=0),
        lambda f: f[::-1],
        lambda f: f.tz_localize(None),
        lambda f: f.tz_convert("UTC"),
        lambda f: f.set_axis(f.index.astype(str)).astype(str),
        lambda f: f.astype({"price": "Int64", "load": object}).assign(unit="MW"),
        lambda f: f.stack(),
        lambda f: f.reset_index().melt("index"),
    ],
)
def test_a_frame_in_another_form_gives_the_same_series_and_stays_as_it_was(disguise):
    source = disguise(FRAME)
    before = source.copy()
    assert_frame_equal(read_series(source, timezone="Europe/Berlin"), FRAME)
    assert source.equals(before)


def test_a_read_frame_passes_again_with_the_options_of_its_file():
    options = {"time_column": "Datum", "id_column": "Zone", "na_values": [-999], "decimal": ","}
    assert_frame_equal(read_series(FRAME, resample="1h", time_format="%d.%m.%Y", **options), FRAME)


def test_periods_and_unnamed_series_are_read():
    frame = read_series(pd.Series([1, 2, 3], pd.period_range("2020-01", periods=3, freq="M")))
    assert (list(frame), frame.index.freqstr) == (["value"], "MS")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pd.DataFrame(), "empty"),
        (pd.DataFrame({"a": [1, np.inf]}), "row 2, column 'a'.*infinite"),
        (pd.DataFrame({"a": ["yes", "no"]}), "not a number"),
        ([1, 2, 3], "from list"),
        ("absent.csv", "no file 'absent.csv'"),
    ],
)
def test_a_source_that_is_no_series_is_refused(source, message):
    with pytest.raises(TsganError, match=message):
        read_series(source)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"time,load\n", "no rows"),
        (b"<!DOCTYPE html><p>Log in 1", "web page"),
        (bytes(range(256)) * 4, "not a table"),
        (gzip.compress(CSV, mtime=0)[:-20], "cut short"),
        (b"PK\x03\x04 and no more", "cut short"),
        (b"PAR1\0\0", "damaged Parquet"),
        (b'{"series": [[1, 2], [3', "not valid JSON"),
    ],
    ids=range(8),
)
def test_a_damaged_file_is_refused(read, content, message):
    with pytest.raises(TsganError, match=message):
        read(content)


@pytest.mark.parametrize("seed", range(5))
def test_random_damage_gives_a_series_or_a_message_never_a_crash(read, seed):
    rng = random.Random(seed)
    for _ in range(10):
        content = bytearray(CSV[:400])
        for _ in range(rng.randint(1, 6)):
            content[rng.randrange(400)] = rng.choice(b'\n\t ,;.:"-+e09Z\xe9')
        try:
            assert read(bytes(content)).index.is_monotonic_increasing
        except TsganError as error:
            assert "data.csv" in str(error)


@pytest.mark.parametrize(
    "options",
    [
        {"timezone": "Berlin"},
        {"encoding": "x"},
        {"decimal": ";"},
        {"aggregate": "max"},
        {"columns": []},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(TsganError, match=next(iter(options))):
        read_series(FRAME, **options)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_BYTES", 1000, "larger than"),
        ("MAX_COLUMNS", 2, "3 columns"),
        ("MAX_ROWS", 50, "96 rows"),
    ],
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(TsganError, match=message):
        read(CSV)


def test_a_small_archive_that_unpacks_past_the_limit_is_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**5)
    with pytest.raises(TsganError, match=r"Unpacked.*larger than"):
        read(gzip.compress(b"1\n" * 10**6))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"1\n" * 10**6)
    with pytest.raises(TsganError, match=r"Unpacked.*larger than"):
        read_series(tmp_path / "a.zip")


def test_a_stray_cell_in_a_sheets_far_corner_is_refused(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = workbook.active["XFD1000000"] = 1
    workbook.save(tmp_path / "a.xlsx")
    with pytest.raises(TsganError, match="stray cells"):
        read_series(tmp_path / "a.xlsx")


def test_reading_does_not_import_torch():
    code = "import sys, tsgan_lab.data.reading.pipeline; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_importing_the_readers_names_loads_none_of_its_stages():
    code = (
        "import sys, tsgan_lab.data.reading.names; "
        "from tsgan_lab.data.reading import Panel, ReadOptions, Source, read_panel, read_series; "
        "stages = ('files', 'layouts', 'times', 'values'); "
        "sys.exit(any(f'tsgan_lab.data.reading.{stage}' in sys.modules for stage in stages))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
