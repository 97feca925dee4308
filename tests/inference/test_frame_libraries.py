"""Tables of polars and Arrow go wherever a DataFrame does."""

import numpy as np
import pyarrow as pa
import pytest

import tsgan_lab


def as_arrow(frame):
    return pa.Table.from_pandas(frame.reset_index(names="time"), preserve_index=False)


def as_polars(frame):
    return pytest.importorskip("polars").from_arrow(as_arrow(frame))


@pytest.mark.parametrize("convert", [as_arrow, as_polars])
def test_a_table_of_another_library_gives_the_same_model_and_forecast(hourly, convert):
    frame = hourly(rows=200, columns=2, tz="Europe/Berlin")
    overrides = ["data.known_covariates=['meter 1']"]
    past, future = frame.iloc[:-3], frame[["meter 1"]]
    drawn = []
    for given in (lambda table: table, convert):
        model = tsgan_lab.fit(given(past), model="linear", horizon=3, seed=0, overrides=overrides)
        drawn.append(model.forecast(given(past), paths=5, covariates=given(future), seed=0))
    np.testing.assert_array_equal(drawn[0].samples, drawn[1].samples)
    assert drawn[0].to_frame().equals(drawn[1].to_frame())
