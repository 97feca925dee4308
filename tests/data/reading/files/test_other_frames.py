"""Tables of polars and Arrow, and pandas' own columns of Arrow types."""

from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from tsgan_lab.data.reading import read_series

DAYS = pd.date_range("2024-01-01", periods=4)
EXPECTED = pd.DataFrame({"a": [1.5, None, 3.5, 4.5], "b": [5.5, 6.5, 7.5, 8.5]}, DAYS)


def long_table(ids=None, dates=None, values=None):
    cells = [
        cell and Decimal(cell) for cell in ("1.5", None, "3.5", "4.5", "5.5", "6.5", "7.5", "8.5")
    ]
    return pa.table(
        {
            "id": pa.array(list("aaaabbbb")).cast(ids or pa.string()),
            "date": pa.array(list(DAYS.date) * 2).cast(dates or pa.date32()),
            "y": pa.array(cells).cast(values or pa.float32()),
        }
    )


@pytest.mark.parametrize("to_pandas", [False, True])
@pytest.mark.parametrize(
    "types",
    [
        {},
        {"ids": pa.dictionary(pa.int32(), pa.string()), "dates": pa.date64()},
        {"ids": pa.large_string(), "dates": pa.timestamp("us"), "values": pa.decimal128(5, 2)},
        {"dates": pa.string(), "values": pa.string()},
    ],
)
def test_arrow_types_are_read_as_they_are(types, to_pandas):
    table = long_table(**types)
    source = table.to_pandas(types_mapper=pd.ArrowDtype) if to_pandas else table
    assert_frame_equal(read_series(source), EXPECTED, check_index_type=False)


def test_an_index_of_arrow_dates_gives_the_times():
    frame = EXPECTED.set_axis(pd.Index(DAYS.date, dtype="date32[pyarrow]"))
    assert_frame_equal(read_series(frame), EXPECTED, check_index_type=False)


def test_batches_readers_and_single_columns_are_read():
    table = long_table()
    for source in (table.to_batches()[0], table.to_reader()):
        assert_frame_equal(read_series(source), EXPECTED, check_index_type=False)
    assert read_series(pa.array([1, 2]))["value"].tolist() == [1, 2]


def test_polars_tables_are_read_as_they_are():
    pl = pytest.importorskip("polars")
    table = pl.from_arrow(long_table())
    ids = (pl.col("id").cast(kind) for kind in (pl.Categorical, pl.Enum(["a", "b"])))
    notes = pl.Series("notes", [["x"]] * 8)
    for source in (table, table.lazy(), table.with_columns(notes), *map(table.with_columns, ids)):
        assert_frame_equal(read_series(source), EXPECTED, check_index_type=False)
    assert read_series(pl.Series("load", [1, 2]))["load"].tolist() == [1, 2]
    hours = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin")
    assert read_series(pl.DataFrame({"t": pl.Series(hours), "y": range(5)})).index.equals(hours)


def test_polars_keeps_dates_and_times_of_day_apart():
    pl = pytest.importorskip("polars")
    hours = pd.date_range("2024-01-01 22:00", periods=4, freq="h")
    table = pl.DataFrame({"day": list(hours.date), "clock": list(hours.time), "y": range(4)})
    assert list(read_series(table).index) == list(hours)
