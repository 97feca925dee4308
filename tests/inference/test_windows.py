import numpy as np
import pandas as pd
import pytest

import tsgan_lab


@pytest.fixture(scope="module")
def table(hourly):
    return hourly(600, 2, tz="Europe/Berlin")


@pytest.fixture(scope="module", params=["copula", "linear"])
def model(request, table):
    return tsgan_lab.fit(table, request.param, horizon=12)


def test_windows_start_at_any_hour_and_follow_the_clock(model, table):
    drawn = model.windows(400, seed=1)
    assert drawn.samples.shape == (400, 12, 2) and drawn.columns == list(table)
    assert drawn.starts.hour.nunique() == 24 and drawn.starts.tz == table.index.tz
    frame = drawn.to_frame()
    assert list(frame) == ["window", "time", *table]
    assert (frame.groupby("window").time.first().to_numpy() == drawn.starts.to_numpy()).all()
    ours = frame.groupby(frame.time.dt.hour)["meter 0"].mean()
    assert np.corrcoef(ours, table.groupby(table.index.hour)["meter 0"].mean())[0, 1] > 0.95
    assert len(drawn.plot("meter 1").lines) == 12


def test_a_seed_gives_the_same_windows_after_saving(model, tmp_path):
    model.save(tmp_path)
    drawn = model.windows(9, length=30, seed=3).samples
    assert np.array_equal(drawn, tsgan_lab.load(tmp_path).windows(9, 30, 3).samples)
    assert not np.array_equal(drawn, model.windows(9, 30, 4).samples)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "windows=0"),
        ({"length": -1}, "length=-1"),
        ({"attributes": {"a": 1}}, "no attributes"),
    ],
)
def test_bad_requests_are_named(model, arguments, message):
    with pytest.raises(tsgan_lab.TsganError, match=message):
        model.windows(**{"count": 5} | arguments)


def test_the_command_writes_the_same_windows_as_a_table_and_as_arrays(model, command, tmp_path):
    model.save(tmp_path / "model")
    for name in ("w.npz", "w.parquet"):
        command("simulate", "run=model", "windows=7", f"output={name}")
    drawn = model.windows(7)
    with np.load(tmp_path / "w.npz") as arrays:
        assert np.array_equal(arrays["samples"], drawn.samples)
        assert pd.to_datetime(arrays["starts"], utc=True).tolist() == drawn.starts.tolist()
    assert np.array_equal(pd.read_parquet("w.parquet").iloc[:, 2:], drawn.samples.reshape(-1, 2))
    with pytest.raises(SystemExit, match=r"\.npz"):
        command("simulate", "run=model", "windows=7", "output=w.txt")


def test_any_model_of_a_collection_gives_one_members_columns(hourly):
    wide = hourly(300, 3)
    drawn = tsgan_lab.fit(wide, "linear", 6, overrides=["data.collection=true"]).windows(90)
    assert drawn.samples.shape == (90, 6, 1)
    assert set(np.log10(drawn.samples.mean((1, 2))).round()) == {1, 2, 3}


def test_windows_come_back_through_the_models_transforms(table):
    model = tsgan_lab.fit(table, "copula", 12, overrides=["model.transforms=[{name:standard}]"])
    assert model.windows(200).samples.mean((0, 1)) == pytest.approx(table.mean(), rel=0.02)
