"""Models and runs read their files by the rules that they began with.

The model and the fingerprints here were made by release 0.2.0.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab.migrations.runs import migrate_config
from tsgan_lab.running.config import compose_config, plain
from tsgan_lab.running.datasets import load_dataset

CASES = Path(__file__).parents[2] / "cases"
METER = CASES / "files" / "ids_as_series.csv"


@pytest.mark.parametrize(
    ("name", "options", "fingerprint"),
    [
        ("ids_as_series.csv", {}, "f01b25de47aaa2c4"),
        ("logger_year_day_clock.dat", {}, "36dd66e91462ba13"),
        ("station_date_parts.dat", {}, "4b16021082ef7d16"),
        ("sales_list.csv", {"resample": "1D", "aggregate": "sum"}, "c1c21f98bbcb09b6"),
    ],
)
def test_a_stored_run_finds_the_data_that_it_began_with(name, options, fingerprint):
    config = plain(compose_config(["data=file", "data.horizon=1", "data.context=1"]))
    config["data"] |= {"path": str(CASES / "files" / name), **options}
    assert load_dataset(config["data"], 0).fingerprint != fingerprint
    del config["data"]["reader_version"]
    assert load_dataset(migrate_config(config)["data"], 0).fingerprint == fingerprint


def test_a_stored_model_finds_the_ids_that_it_learnt_also_when_saved_again(tmp_path):
    tsgan_lab.load(CASES / "format_2_with_ids").save(tmp_path / "again")
    drawn = [[621, 40000001, 5.4e17, 1.022], [622, 40000001, 5.4e17, 0.864]]
    for folder in (CASES / "format_2_with_ids", tmp_path / "again"):
        for history in (METER, pd.read_csv(METER, sep=";")):
            forecast = tsgan_lab.load(folder).forecast(history, paths=2, seed=0)
            np.testing.assert_allclose(forecast.samples[0], drawn, rtol=1e-6)


def test_a_models_series_stays_one_in_a_history_where_it_looks_like_a_counter():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": pd.date_range("2024", periods=90), "y": rng.normal(size=90)})
    table["total"] = np.cumsum([*rng.integers(0, 5, 60), *[1] * 30])
    model = tsgan_lab.fit(table, "seasonal_naive", 2)
    assert model.forecast(table[60:], paths=1).samples.shape[-1] == 2
