"""A researcher's parts, in a package of their own."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tests.running.small_runs import SMALL_RUN, metrics_of, weights_of
from tsgan_lab import TsganError, extend
from tsgan_lab.training.method import Method

ROOT = Path(__file__).parents[1]
REGISTRIES = [getattr(extend, name) for name in extend.__all__ if name.isupper()]


def forget_plugins():
    """As a new process would."""
    for registry in REGISTRIES:
        for name, maker in list(registry._makers.items()):
            if not maker.__module__.startswith("tsgan_lab."):
                del registry._makers[name]
    for name in [name for name in sys.modules if name.startswith(("tiny_gan", "my_"))]:
        del sys.modules[name]


@pytest.fixture(autouse=True)
def _clean(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    forget_plugins()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", folder]
    subprocess.run([*install, ROOT / "examples" / "tiny_gan"], check=True, capture_output=True)
    return str(folder)


@pytest.fixture
def small_run(hourly, tmp_path):
    hourly(300).to_csv(tmp_path / "load.csv", index_label="time")
    return [*SMALL_RUN, f"data.path={tmp_path / 'load.csv'}"]


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Writes a package into the current folder, and names it in TSGAN_PLUGINS."""
    monkeypatch.chdir(tmp_path)

    def write(name, code, **configs):
        Path(name).mkdir()
        Path(name, "__init__.py").write_text(code, encoding="utf-8")
        for key, text in configs.items():
            path = Path(name, "configs", *f"{key}.yaml".split("_", 1))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        monkeypatch.setenv("TSGAN_PLUGINS", f"{os.environ.get('TSGAN_PLUGINS', '')},{name}")

    return write


@pytest.mark.slow
def test_the_installed_example_trains_resumes_and_forecasts(site, command, small_run, monkeypatch):
    sys.path.append(site)
    command("train", *small_run, "model=tiny", "hydra.run.dir=whole")
    assert list(Path("whole/tensorboard/critic").glob("events.*"))  # a line of the dashboard
    advance = Method.advance
    with monkeypatch.context() as crash, pytest.raises(ZeroDivisionError):
        crash.setattr(Method, "advance", lambda it: advance(it) or 1 / (it.steps_done - 6))
        command("train", *small_run, "model=tiny", "hydra.run.dir=run")

    sys.path.remove(site)
    forget_plugins()
    for arguments in (["train", "resume=run"], ["forecast", "run=whole"]):
        with pytest.raises(SystemExit, match="needs the plugin tiny_gan, which is not active"):
            command(*arguments)

    sys.path.append(site)
    command("train", "resume=run")
    assert weights_of(Path("run")) == weights_of(Path("whole"))
    command("forecast", "run=run", "horizon=7", "paths=5", "output=paths.csv")
    assert len(pd.read_csv("paths.csv")) == 35

    check = (
        "import sys, tsgan_lab; print(tsgan_lab.load('run').forecast(paths=2).samples.shape); "
        "assert not {'pytorch_lightning', 'hydra'} & set(sys.modules)"
    )
    path = os.environ | {"PYTHONPATH": os.pathsep.join([site, str(ROOT)])}
    done = subprocess.run([sys.executable, "-c", check], env=path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "(2, 3, 1)\n"), done.stderr


def test_the_example_is_a_baseline_and_learns_in_fit(site, command, small_run, hourly):
    sys.path.append(site)
    command("train", *small_run, "model=ar1", "baselines=[tiny]", "hydra.run.dir=run")
    assert list(metrics_of(Path("run"))["test"]) == ["ar1", "tiny"]

    frame = hourly(624)
    model = tsgan_lab.fit(frame[:600], "tiny", 24, overrides=["trainer.max_steps=150"])
    wave = 10 + np.sin(2 * np.pi * np.arange(24) / 24)
    assert np.abs(model.forecast().mean().to_numpy()[:, 0] - wave).mean() < 0.25


@pytest.mark.slow
def test_the_example_runs_in_a_sweep_on_two_ranks(site, command, small_run):
    sys.path.append(site)
    command("train", "-m", *small_run, "model=tiny", "trainer=ddp_cpu", "hydra.sweep.dir=sweep")
    (run,) = Path("sweep").glob("tiny_*")
    assert metrics_of(run)["run"]["ranks"] == 2


def test_the_manuals_dataset_transform_and_section_work_as_printed(plugin, command):
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    code, config = re.findall(r"```\w+\n(.*?)```", page.partition("## Other parts")[2], re.S)[:2]
    plugin("my_parts", code, data_walk=config)
    arguments = [each for each in SMALL_RUN if not each.startswith(("data=", "~", "+report"))]
    median = "model.transforms=[{name:median},{name:standard}]"
    off = [f"report.sections.{name}=null" for name in BUILT_IN_SECTIONS]
    command("train", *arguments, *off, "model=ar1", "data=walk", median, "hydra.run.dir=run")
    assert metrics_of(Path("run"))["checks"]["worst_step"]["step"] == 3  # a walk's errors grow
    assert json.loads(Path("run/model/model.json").read_text())["plugins"] == ["my_parts"]


BUILT_IN_SECTIONS = ["fans", "calibration", "questions", "synthetic_checks", "data_profile"]
TAKES = "from tsgan_lab.extend import *\n@{}.register({!r})\nclass Mine: ...\n"


@pytest.mark.parametrize(
    ("code", "configs", "message"),
    [
        ("\nimport absent", {}, r"my_a cannot be imported \(ModuleNot.*__init__.py:2.*TSGAN_PLUG"),
        ("def (", {}, r"my_a cannot be imported \(SyntaxError"),
        (TAKES.format("GENERATORS", "lstnet"), {}, r"'lstnet' is registered twice.*my_a.Mine"),
        (TAKES.format("SOURCES", "lorenz"), {}, "data source 'lorenz' is registered twice"),
        (TAKES.format("METHODS", "x") * 2, {}, "training method 'x' is registered twice"),
        ("", {"model_linear": "{}"}, "model=linear is registered twice, by tsgan_lab and by the"),
    ],
)
def test_a_bad_plugin_is_refused_before_training(plugin, command, code, configs, message, hourly):
    plugin("my_a", code, **configs)
    with pytest.raises(SystemExit, match=message):
        command("train", "model=ar1")
    with pytest.raises(TsganError, match=message):
        tsgan_lab.fit(hourly(), "ar1")
    assert not Path("outputs").exists()


def test_two_plugins_may_not_share_a_name(plugin, command):
    for name in ("my_a", "my_b"):
        plugin(name, TAKES.format("CRITICS", "x"))
    with pytest.raises(SystemExit, match=r"twice, by my_a\.Mine and by my_b\.Mine"):
        command("train")


def test_a_stored_model_imports_neither_what_it_names_nor_a_plugin_that_it_does_not_need(plugin):
    plugin("my_broken", "1 / 0")
    shutil.copytree(ROOT / "tests" / "stored" / "format_1" / "ar1", "model")
    assert tsgan_lab.load("model").name == "ar1"

    del os.environ["TSGAN_PLUGINS"]
    description = json.loads(Path("model/model.json").read_text())
    description |= {"plugins": ["my_broken"], "generator": {"name": "my_broken.Thing"}}
    Path("model/model.json").write_text(json.dumps(description))
    with pytest.raises(TsganError, match="needs the plugin my_broken, which is not active"):
        tsgan_lab.load("model")


def test_a_notebooks_cell_may_register_its_part_again():
    for _ in range(2):
        cell = {"__name__": "__main__"}
        exec(TAKES.format("CRITICS", "x"), cell)
    assert extend.CRITICS.get("x") is cell["Mine"]
