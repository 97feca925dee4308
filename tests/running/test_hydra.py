"""What Hydra's users expect of an app, and the `tsgan` command."""

import os
import shutil
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import tsgan_lab
from tests.running.small_runs import metrics_of
from tsgan_lab.running.config import CONFIG_DIR

RUN = Path("run")


def test_a_model_of_a_config_dir_is_a_baseline_even_once_the_folder_has_gone(command, small_run):
    Path("my conf/model").mkdir(parents=True)
    text = (CONFIG_DIR / "model" / "ar1.yaml").read_text()
    Path("my conf/model/mine.yaml").write_text(text.replace("name: ar1", "name: mine", 1))
    own = ["--config-dir", "my conf"]
    with pytest.raises(SystemExit, match=r"sead is not a setting.*'seed'"):
        command("train", *own, "model=mine", "sead=1")
    command("train", *own, *small_run, "baselines=[ar1,mine]", "hydra.run.dir=run")
    shutil.rmtree("my conf")
    command("train", "resume=run", "trainer.max_steps=13")
    scores = metrics_of(RUN)["test"]
    assert scores["mine"]["horizon"]["crps"] == scores["ar1"]["horizon"]["crps"]


def test_hydras_resolver_and_env_set_work_in_a_single_run(command, small_run):
    arguments = [
        "model=ar1",
        "data.path=${hydra:runtime.cwd}/load.csv",
        "+hydra.job.env_set.MY_NAME=meters",
        "data.name=${oc.env:MY_NAME}",
        "hydra.run.dir=${hydra:runtime.cwd}/${hydra:runtime.choices.model}",
    ]
    command("train", *small_run, *arguments)
    data = OmegaConf.load("ar1/.hydra/config.yaml").data
    assert (data.name, data.path) == ("meters", str(Path.cwd() / "load.csv"))
    assert "MY_NAME" not in os.environ


@pytest.mark.parametrize("flags", [["--info"], ["--info", "defaults"]])
def test_info_says_which_files_make_the_config(command, capsys, flags):
    command("train", *flags, "model=ar1")
    assert "model/ar1" in capsys.readouterr().out and not Path("outputs").exists()


def test_tsgan_hands_over_to_its_five_commands(command, capsys):
    for name in ("train", "forecast", "simulate", "evaluate", "compare"):
        command(name, "--help")
        expected = capsys.readouterr().out
        command("__main__", name, "--help")
        assert capsys.readouterr().out == expected != ""
    command("__main__", "--version")
    assert tsgan_lab.__version__ in capsys.readouterr().out
    with pytest.raises(SystemExit, match="Did you mean 'train'"):
        command("__main__", "trian")
