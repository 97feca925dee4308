import pytest

from tests.running.small_runs import SMALL_RUN


@pytest.fixture
def small_run(hourly, tmp_path):
    """The arguments of a run that takes a fraction of a second, on `load.csv`."""
    hourly(300).to_csv(tmp_path / "load.csv", index_label="time")
    return [*SMALL_RUN, f"data.path={tmp_path / 'load.csv'}"]
