import numpy as np
import pandas as pd
import pytest

from tsgan_lab import TsganError
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset, load_run_dataset


def test_a_run_that_numbered_its_rows_finds_them_so_again(tmp_path):
    times, path = pd.date_range("2023-01-01", periods=200, freq="h"), tmp_path / "no_year.csv"
    parts = {"Month": times.month, "Day": times.day, "Hour": times.hour}
    pd.DataFrame(parts | {"load": np.arange(200) / 7}).to_csv(path, index=False)
    data = plain(compose_config(["data=file", f"data.path={path}", "data.horizon=4"]))["data"]
    then = load_dataset(data | {"time_column": False}, 0)
    assert load_run_dataset(data, 0, then.fingerprint).frame.equals(then.frame)
    with pytest.raises(TsganError, match="time_column"):
        load_run_dataset(data, 0, None)
