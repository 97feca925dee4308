"""Small simulated files in the layouts of NSRDB, CAMS, M4, OMIE, GISS, MISO and others."""

import json
from pathlib import Path

import numpy as np
import pytest

from tsgan_lab.data.reading import read_series

CASES = Path(__file__).parents[3] / "cases" / "layouts"
EXPECTED = json.loads((CASES / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_its_known_figures(name):
    expected = EXPECTED[name]
    frame = read_series(CASES / name, **expected["options"])
    series = frame[expected["column"] or frame.columns[0]].dropna()
    assert len(series) == expected["observed"]
    if "first_time" in expected:
        assert list(map(str, series.index[[0, -1]])) == [
            expected["first_time"],
            expected["last_time"],
        ]
    assert series.iloc[0] == expected["first_value"]
    assert np.isclose(series.sum(), expected["sum"], rtol=1e-9)
