import gc
import logging
import os
import runpy
import sys

# Set before numpy and torch start their thread pools: test workers already fill the cores.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
os.environ["MPLBACKEND"] = "Agg"
os.environ["TSGAN_OFFLINE"] = "1"  # tests of downloads lift this, and name a loopback server

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import pytest  # noqa: E402
from scipy.signal import lfilter  # noqa: E402


def pytest_collection_finish():
    # Configs and figures make many small objects, and each full collection would walk all of torch.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _package_logger_as_found():
    """A command takes over the package's logger, which would hide later tests' records."""
    log = logging.getLogger("tsgan_lab")
    handlers, level, propagate = list(log.handlers), log.level, log.propagate
    yield
    log.handlers, log.propagate = handlers, propagate
    log.setLevel(level)


@pytest.fixture(autouse=True)
def _stand_in_for_the_pretrained_network(request, monkeypatch):
    """Gaussian quantiles of each history's mean and sd, but for tests marked `pretrained`."""
    import torch

    from tsgan_lab.methods.baselines.chronos import pretrained

    def quantiles(name, revision, past, future):
        levels = torch.tensor([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
        mean = past.nanmean(2, keepdim=True)
        sd = (past - mean).square().nanmean(2, keepdim=True).sqrt()
        scores = torch.special.ndtri(levels).to(past.device)
        values = (mean + sd * scores).nan_to_num()[:, :, None].expand(*future.shape, -1)
        return levels.to(past.device), values

    if request.node.get_closest_marker("pretrained"):
        monkeypatch.delenv("TSGAN_OFFLINE")
    else:
        monkeypatch.setattr(pretrained, "fetch", lambda name: "")
        monkeypatch.setattr(pretrained, "quantiles", quantiles)


@pytest.fixture(scope="session")
def hourly():
    """Makes hourly columns: a daily wave plus AR(1) noise, each column on its own scale."""

    def make(rows=400, columns=1, gaps=0.0, seed=0, tz=None):
        rng = np.random.default_rng(seed)
        wave = np.sin(2 * np.pi * np.arange(rows) / 24)[:, None]
        noise = lfilter([0.2], [1, -0.7], rng.standard_normal((rows, columns)), axis=0)
        values = (10 + wave + noise) * 10.0 ** np.arange(columns)
        values[rng.random(values.shape) < gaps] = np.nan
        index = pd.date_range("2024-03-20", periods=rows, freq="h", tz=tz)
        return pd.DataFrame(values, index, [f"meter {n}" for n in range(columns)])

    return make


@pytest.fixture
def command(monkeypatch, tmp_path):
    """Runs `python -m tsgan_lab.NAME ARGUMENTS…` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        monkeypatch.delitem(sys.modules, f"tsgan_lab.{name}", raising=False)
        runpy.run_module(f"tsgan_lab.{name}", run_name="__main__")

    return run
