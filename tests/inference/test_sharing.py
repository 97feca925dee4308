import json

import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import load_file

import tsgan_lab
from tests.known_panels import meters
from tsgan_lab import TsganError
from tsgan_lab.data.collection import Collection
from tsgan_lab.inference.attributes import draw_attributes

KEYS = ["data.collection=true", "data.attributes=[tariff,area]", "trainer.max_steps=1"]


def test_attributes_keep_their_dependence_and_are_no_ones_own():
    rng = np.random.default_rng(0)
    sex = rng.choice(["f", "m"], 500, p=[0.3, 0.7]).astype(object)
    real = pd.DataFrame({"sex": sex, "height": 165 + 14 * (sex == "m") + rng.normal(0, 6, 500)})
    real.loc[0] = "planted", 260.0
    collection = Collection.of(list(map(str, range(500))), ["x"], real, False)
    drawn = draw_attributes(collection, {}, 5000, rng)
    assert set(drawn.sex) == {"f", "m"} and (drawn.sex == "m").mean() == pytest.approx(
        (sex == "m").mean(), abs=0.02
    )
    assert drawn.groupby("sex").height.mean().tolist() == pytest.approx([165, 179], abs=1.5)
    assert not drawn.height.isin(real.height).any() and drawn.height.max() < 210
    assert (draw_attributes(collection, {"height": 190}, 500, rng).sex == "m").mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["copula", "windowgan"])
@pytest.mark.parametrize("covariates", [[], ["data.known_covariates=[price]"]])
def test_a_shared_window_model_holds_no_id_row_or_figure_of_a_member(name, covariates, tmp_path):
    table = meters().assign(price=lambda t: np.random.default_rng(1).uniform(20, 40, len(t)))
    table.loc[table.meter == "M007x", ["tariff", "area"]] = "embassy", 4321.5
    model = tsgan_lab.fit(table, name, 12, overrides=[*KEYS, *covariates])
    model.save(tmp_path, share=True)
    everything = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert not [text for text in {*table.meter, "embassy"} if text.encode() in everything]
    numbers = []
    json.loads(
        (tmp_path / "model.json").read_text(), parse_float=lambda n: numbers.append(float(n))
    )
    arrays = load_file(tmp_path / "weights.safetensors").values()
    doubles = np.concatenate([numbers, *(a.ravel() for a in arrays if a.dtype == float)])
    assert not np.isin(doubles, table[["area", "load"]]).any()
    shared = tsgan_lab.load(tmp_path)
    assert shared.windows(300).samples[..., 0].mean() == pytest.approx(table.load.mean(), rel=0.1)
    prices = pd.DataFrame({"price": 30.0}, pd.date_range("2024-03-10", periods=24, freq="h"))
    run = shared.simulate(24, covariates=prices if covariates else None)
    assert all("new-" in column for column in run.columns)
    history = table[table.meter < "M002x"]
    assert covariates or shared.forecast(history).samples.shape == (100, 12, 4)


def test_a_shared_model_of_one_series_holds_none_of_its_rows(hourly, tmp_path):
    frame = hourly(300, 2)
    tsgan_lab.fit(frame, "copula", 12).save(tmp_path, share=True)
    assert not np.isin(load_file(tmp_path / "weights.safetensors")["tail"], frame).any()
    assert tsgan_lab.load(tmp_path).simulate(5).index[0] == frame.index[-1] + frame.index.freq


def test_a_model_that_cannot_be_shared_says_so_and_writes_nothing(hourly, tmp_path):
    with pytest.raises(TsganError, match="model=panel"):
        tsgan_lab.fit(hourly(100), "seasonal_naive", 3).save(tmp_path, share=True)
    with pytest.raises(TsganError, match="too few members"):
        tsgan_lab.fit(meters(4), "copula", 6, overrides=KEYS).save(tmp_path, share=True)
    assert not list(tmp_path.iterdir())
