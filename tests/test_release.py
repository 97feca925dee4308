"""What earlier releases stored and offered. A later release must pass this without changing it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import tsgan_lab
from scripts.pin_release import SERIES, STORED, public_surface, samples_of
from tsgan_lab.migrations import FORMAT_VERSION
from tsgan_lab.running.config import options


def stored(pattern):
    folders = sorted(path.parent for path in STORED.glob(pattern))
    real_network = [pytest.mark.slow, pytest.mark.pretrained]
    cases = [pytest.param(f, marks=real_network * ("chronos" in f.name)) for f in folders]
    return pytest.mark.parametrize("folder", cases, ids=lambda f: f"{f.parent.name}/{f.name}")


def assert_draws(folder, expected):
    with np.load(expected) as arrays:
        for name, samples in samples_of(tsgan_lab.load(folder), list(arrays)).items():
            # Processors round differently.
            np.testing.assert_allclose(samples, arrays[name], rtol=1e-3, err_msg=name)


@stored("*/*/expected.npz")
def test_a_stored_model_draws_what_it_drew(folder):
    assert_draws(folder, folder / "expected.npz")


@stored("*/*/expected.npz")
def test_a_stored_model_is_saved_in_todays_format_and_draws_the_same(folder, tmp_path):
    tsgan_lab.load(folder).save(tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == FORMAT_VERSION
    assert_draws(tmp_path, folder / "expected.npz")


@stored("*/*/expected.csv")
def test_a_stored_panel_model_draws_what_it_drew(folder):
    expected = pd.read_csv(folder / "expected.csv", parse_dates=["date"])
    drawn = tsgan_lab.load(folder).members(5, seed=1)
    pd.testing.assert_frame_equal(drawn, expected, check_dtype=False)


@stored("*/run*/metrics.json")
def test_a_stored_run_is_compared_and_resumed(folder, command):
    shutil.copytree(folder, "run")
    command("compare", "run", "output=table.csv")
    model = tsgan_lab.load(folder).name
    assert (pd.read_csv("table.csv") == model).any(axis=None)
    command("train", "resume=run", f"data.path={SERIES}", "trainer.max_steps=8")
    assert json.loads(Path("run/metrics.json").read_text())["run"]["resumed_from_step"] == 4
    assert_draws("run", folder / "expected_resumed.npz")


def test_a_checkpoint_of_a_later_format_is_refused_as_such(command):
    shutil.copytree(STORED / "format_1" / "run", "run")
    path = "run/checkpoints/last.ckpt"
    torch.save(torch.load(path) | {"format_version": FORMAT_VERSION + 1}, path)
    with pytest.raises(SystemExit, match="Upgrade tsgan_lab"):
        command("train", "resume=run", f"data.path={SERIES}", "trainer.max_steps=8")


def test_every_model_is_stored():
    kept = {folder.name for folder in STORED.glob("format_*/*")}
    assert set(options("model")) <= kept, "Run scripts/pin_release.py"


@pytest.mark.slow
def test_every_public_name_argument_and_key_is_still_there():
    surface, releases = public_surface(), sorted(STORED.glob("public_*.json"))
    assert releases
    for release in releases:
        for name, pinned in json.loads(release.read_text()).items():
            if name.endswith("()"):  # arguments may be passed by position
                assert surface[name][: len(pinned)] == pinned, name
            else:
                assert set(pinned) <= {*surface[name], *surface["keys"]}, name
