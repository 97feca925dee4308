import csv

import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.reading import read_series
from tsgan_lab.data.writing import check_writable, replacing, write_table
from tsgan_lab.errors import TsganError

NAMES = ["=1+1", "+49", "-x", "@sum", "'=quoted", 'a,"b"', "two\nlines", " Öl $", "0", "end date"]
INDEXES = {
    "repeated hour": pd.date_range("2021-10-31", periods=6, freq="h", tz="Europe/Berlin"),
    "local days": pd.date_range("2021-03-25", periods=6, tz="Europe/Berlin"),
    "months": pd.date_range("2021-01-01", periods=6, freq="MS"),
    "steps that look like Excel dates": pd.RangeIndex(43_000, 43_006),
    "steps that look like years": pd.RangeIndex(2000, 2006),
    "one step": pd.RangeIndex(7, 8),
}


def series(index, names=NAMES):
    values = np.random.default_rng(0).normal(size=(len(index), len(names)))
    return pd.DataFrame(values, index, names)


def as_output(*paths):
    return pd.concat(dict(enumerate(paths)), names=["path", "time"]).reset_index()


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "parquet"])
@pytest.mark.parametrize("index", INDEXES)
def test_one_path_reads_back_unchanged(tmp_path, index, ending):
    frame = series(INDEXES[index])
    write_table(as_output(frame), tmp_path / "new" / f"out.{ending}")
    zone = getattr(frame.index, "tz", None)
    found = read_series(tmp_path / "new" / f"out.{ending}", timezone=zone and str(zone))
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


@pytest.mark.parametrize("names", [["=load"], ["0", "1", "2", "3"], ["year", "month"]])
@pytest.mark.parametrize("index", ["months", "steps that look like years", "one step"])
def test_many_paths_read_back_as_a_column_each(tmp_path, index, names):
    frame = series(INDEXES[index], names)
    write_table(as_output(frame, frame + 1), tmp_path / "out.csv")
    found = read_series(tmp_path / "out.csv")
    assert list(found) == [f"{name} [path {path}]" for path in (0, 1) for name in names]
    assert found.index.equals(frame.index)
    np.testing.assert_array_equal(found, np.hstack([frame, frame + 1]))


def test_columns_called_time_and_path_keep_their_names(tmp_path):
    frame = series(INDEXES["months"], ["time", "path"])
    output = pd.concat({0: frame}, names=["path", "time"]).reset_index(allow_duplicates=True)
    write_table(output, tmp_path / "out.csv")
    pd.testing.assert_frame_equal(read_series(tmp_path / "out.csv"), frame)


def test_names_and_text_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"=name": ["@a", "-b, c", None], "value": [-1.5, np.nan, 2.0]})
    write_table(frame, tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert rows == [["'=name", "value"], ["'@a", "-1.5"], ["'-b, c", ""], ["", "2"]]


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("earlier")
    with pytest.raises(TsganError, match="No space"), replacing(target) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(target, "earlier")]


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "is a folder"), ("out.xlsx", ".parquet"), ("file/out.csv", "Cannot write")],
)
def test_an_unwritable_path_is_refused_beforehand(tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(TsganError, match=message):
        check_writable(tmp_path / name)
