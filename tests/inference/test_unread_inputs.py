"""A model asks only for the covariates and attributes that it reads."""

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab import TsganError
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.sampler import Sampler

DAYS = pd.date_range("2021-01-04", periods=120, name="day")
COVARIATES = ["data.known_covariates=[price,sky]", "data.past_covariates=[visits]"]
COLLECTION = ["data.collection=true", "data.id_column=shop", "data.attributes=[kind]"]


def shop(seed=0):
    rng = np.random.default_rng(seed)
    columns = {name: rng.normal(size=len(DAYS)) for name in ("sales", "price", "visits")}
    return pd.DataFrame(columns, DAYS).assign(sky=rng.choice(["sun", "rain"], len(DAYS)))


def shops():
    tables = [shop(n).assign(shop=f"shop {n}", kind="ab"[n % 2]) for n in range(3)]
    return pd.concat(tables).reset_index()


class Echo(Sampler):
    """Draws the first known covariate, or the last past one, and so shows what it was given."""

    reads_covariates = True

    def __init__(self, shape, kind: str):
        super().__init__(shape)
        self.inputs_read = (kind,)

    def sample(self, history, horizon, paths, rng):
        rows = history.origins[:, None] + history.origins.new_tensor(range(horizon))
        drawn = history.features[rows, self.shape.calendar, None]
        if self.reads_input("past_covariates"):
            drawn = history.past[:, -1:].expand_as(drawn)
        return drawn.expand(paths, -1, -1, -1)


@pytest.fixture
def echo(monkeypatch):
    get = GENERATORS.get
    monkeypatch.setattr(GENERATORS, "get", lambda name, *a: Echo if name == "echo" else get(name))

    def fit(table, kind, *keys):
        generator = ["model.generator.name=echo", f"+model.generator.kind={kind}"]
        generator += ["model.transforms=[]", "model.rules=never", "model.calibration=never"]
        return tsgan_lab.fit(table, "ar1", 3, overrides=[*generator, *COVARIATES, *keys])

    return fit


def test_a_model_of_known_covariates_asks_for_no_past_one(echo, caplog):
    table = shop()
    model = echo(table, "known_covariates")
    assert "ignores the covariate 'visits'. pathgan" in caplog.text
    drawn = model.forecast(table[:-3].drop(columns="visits"), covariates=table[["price", "sky"]])
    price = table["price"]
    assert np.corrcoef(drawn.samples[0, :, 0], price[-3:])[0, 1] > 0.9999
    with pytest.raises(TsganError, match=r"'price' is needed.*first at 2021-05-04"):
        model.simulate(5)


@pytest.mark.parametrize("collection", [False, True])
def test_a_model_of_past_covariates_asks_for_no_known_one(echo, collection):
    table = shops() if collection else shop()
    model = echo(table, "past_covariates", *(COLLECTION if collection else ()))
    drawn = model.forecast(table.drop(columns=["price", "sky"]), paths=1).samples
    assert np.array_equal(drawn, model.forecast(table, paths=1).samples)
    assert np.array_equal(drawn, model.forecast(paths=1).samples)
    assert not np.allclose(drawn, model.forecast(table.assign(visits=2.0), paths=1).samples)


@pytest.mark.parametrize("name", ["copula", "ar1"])
def test_ignored_covariates_are_named_in_training_and_never_asked_for(name, caplog):
    table = shop()
    table.loc[DAYS[-4:], "sales"] = np.nan  # these rows hold only the future's covariates
    keys = [*COVARIATES, f"model.generator.name={name}", "model.transforms=[]"]
    model = tsgan_lab.fit(table, "ar1", 3, overrides=keys)
    assert "the covariate 'price', the covariate 'sky', the covariate 'visits'" in caplog.text
    assert model.simulate(50).index[0] == DAYS[-4]
    assert model.windows(5).samples.shape == (5, 3, 1)
    drawn = model.forecast(table["sales"][:-4]).samples
    other = table.rename(columns={"sales": "orders"}).assign(sky="hail")
    assert np.array_equal(model.forecast(other).samples, drawn)
    model.forecast(covariates=table[["price"]])
    assert "reads no covariates, so those given are ignored" in caplog.text


def test_new_members_need_no_attribute_or_covariate_that_is_ignored(caplog):
    table = shops()
    keys = [*COVARIATES, *COLLECTION, "model.generator.name=copula", "model.transforms=[]"]
    model = tsgan_lab.fit(table, "ar1", 3, overrides=keys)
    assert "the attribute 'kind'" in caplog.text
    new = table.assign(shop="new " + table["shop"])
    drawn = model.forecast(new[["day", "shop", "sales"]]).samples
    assert np.array_equal(drawn, model.forecast(new.assign(kind="c")).samples)
    assert model.simulate(9, attributes={"kind": "a"}).samples.shape == (1, 9, 2)
