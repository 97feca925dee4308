import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_the_built_wheel_trains_in_an_empty_folder_and_prints_no_warning(tmp_path):
    root, site, empty = Path(__file__).parents[1], tmp_path / "site", tmp_path / "empty"
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, root]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    empty.mkdir()

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=empty, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    found = python("-c", "from tsgan_lab.running.config import CONFIG_DIR; print(CONFIG_DIR)")
    assert found.startswith(str(site))
    scripts = next(site.glob("*.dist-info")).joinpath("entry_points.txt").read_text()
    assert "tsgan = tsgan_lab.__main__:main" in scripts
    output = python("-m", "tsgan_lab", "train", "trainer.max_steps=3", "data.source.days=40")
    assert "Warning" not in output
    (run,) = (empty / "outputs").iterdir()
    promised = ".hydra train.log tensorboard checkpoints/last.ckpt metrics.json report.html"
    for name in [*promised.split(), "model/model.json", "model/weights.safetensors"]:
        assert (run / name).exists(), name
