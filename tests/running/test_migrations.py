"""Configs, sweeps and checkpoints of earlier formats."""

import json
import shutil
from pathlib import Path

import pytest
import safetensors.torch
import torch
from omegaconf import OmegaConf
from pytorch_lightning import Trainer

from tests.running.small_runs import config_of, setup_of, small_config
from tsgan_lab import TsganError
from tsgan_lab.migrations import FORMAT_VERSION, models, runs
from tsgan_lab.running import folders
from tsgan_lab.running.config import flatten
from tsgan_lab.running.job import ADJUSTABLE, digest
from tsgan_lab.running.sweeps.earlier_release import match_earlier_job
from tsgan_lab.running.trainer.lightning_api import Module

STORED = Path(__file__).parents[1] / "stored"
stored_runs = pytest.mark.parametrize("run", [STORED / f"format_{n}" / "run" for n in (1, 2)])


def checkpoint_of(run):
    return torch.load(run / "checkpoints" / "last.ckpt", weights_only=True)


@stored_runs
def test_a_migrated_config_has_every_key_and_the_digest_that_it_had(run):
    stored, today = folders.stored_config(run), config_of("data=file")
    groups = ("data.", "loss.", "trainer.", "evaluation.")
    assert {key for key in flatten(today) if key.startswith(groups)} <= set(flatten(stored))
    assert set(today) <= set(stored) and set(today["model"]) <= set(stored["model"])
    assert digest(stored, ADJUSTABLE) == checkpoint_of(run)["owner"]


def test_an_added_key_reaches_written_out_baselines_and_changes_no_digest(monkeypatch):
    stored = config_of("data=file")
    stored["baseline_configs"] = {"mine": {"trainer": dict(stored["trainer"])}}
    before = digest(stored)
    added = runs._ADDED_KEYS[3] | {"trainer.new": 1, "data.new": 2}
    monkeypatch.setitem(runs._ADDED_KEYS, 3, added)
    config = runs.migrate_config(stored)
    assert config["baseline_configs"]["mine"] == {"trainer": stored["trainer"] | {"new": 1}}
    assert config["data"]["new"] == 2 and digest(config) == before
    config["trainer"]["new"] = 2
    assert digest(config) != before


def test_a_sweep_that_the_first_release_began_goes_on_as_it_began(tmp_path):
    job = shutil.copytree(STORED / "format_1/run", tmp_path / "job")
    typed = ["model=forgan", "data=file"]
    (job / ".hydra/overrides.yaml").write_text(str(typed))
    today = config_of("model=forgan", "data=file", "data.path=series.csv")
    stored = OmegaConf.to_container(OmegaConf.load(job / ".hydra/config.yaml"))

    for _ in range(2):  # resuming rewrites the job's config
        again = [*reversed(typed), "trainer.checkpoint_every=1"]
        config, name = match_earlier_job(today, tmp_path, again)
        assert name == "job"
        owner = checkpoint_of(job)["owner"]
        assert digest(config, ADJUSTABLE) == digest(stored, ADJUSTABLE) == owner
        folders.store_config(job, config)

    config, name = match_earlier_job(today, tmp_path, [*typed, "seed=1"])
    assert (name, config["trainer"]["refit"], config["model"]["rules"]) == (None, "never", "never")
    assert match_earlier_job(today, job / "model", typed) == (today, None)
    shutil.copy(STORED / "format_2/run/.hydra/start.json", job / ".hydra")
    assert match_earlier_job(today, tmp_path, typed)[1] == "job"
    config, _ = match_earlier_job(today, tmp_path, [*typed, "data.rules.ceiling=auto"])
    rules = config["data"]["rules"]
    assert (config["model"]["rules"], rules["firm"], rules["ceiling"]) == ("auto", False, "auto")
    (job / ".hydra/start.json").write_text(json.dumps({"format_version": FORMAT_VERSION}))
    assert match_earlier_job(today, tmp_path, typed) == (today, None)


@stored_runs
def test_a_generators_keys_are_renamed_in_all_three_copies_and_not_in_the_critic(run, monkeypatch):
    monkeypatch.setitem(models._RENAMED_IN_FORMAT_3, "forgan", {"output": "head"})
    stored = checkpoint_of(run)
    migrated = runs.migrate_checkpoint(stored, "forgan")
    before, weights = stored["state_dict"], migrated["state_dict"]
    assert weights["generator.head.bias"] is before["generator.output.bias"]
    assert weights["ema.head.bias"] is before["averaged.output.bias"]
    assert migrated["record"]["best"]["head.bias"] is stored["record"]["kept"]["output.bias"]
    assert {key for key in before if key.startswith("critic.")} <= set(weights)


def with_extra_state(state, change):
    """`change` takes the JSON part of the extra state, and its tensors, and gives new ones."""

    def as_tensor(content):
        return torch.frombuffer(bytearray(content), dtype=torch.uint8)

    tensors = safetensors.torch.load(state["_extra_state"].numpy().tobytes())
    facts, tensors = change(json.loads(tensors.pop("facts").numpy().tobytes()), tensors)
    tensors["facts"] = as_tensor(json.dumps(facts).encode())
    return state | {"_extra_state": as_tensor(safetensors.torch.save(tensors))}


def as_format_2(state):
    """As release 0.2.0 would have written it, had the layer `output` been called `old`."""

    def old_keys(weights):
        names = {
            "method.generator.output.": "method.generator.old.",
            "method.ema.output.": "method.averaged.old.",
            "method.ema.": "method.averaged.",
            "best.output.": "kept.old.",
            "best.": "kept.",
        }
        for new, old in names.items():
            weights = {key.replace(new, old): value for key, value in weights.items()}
        return weights

    def change(facts, tensors):
        del facts["format_version"]
        new = ("best_step", "best_score", "validated_at", "validations_since_best")
        old = ("kept_step", "kept_score", "reviewed_at", "waited")
        for name, old_name in zip(new, old, strict=True):
            facts["record"][old_name] = facts["record"].pop(name)
        return facts, old_keys(tensors)

    return with_extra_state(old_keys(state), change)


@pytest.mark.filterwarnings("ignore")
def test_a_checkpoint_from_a_users_trainer_is_migrated_by_its_version(
    hourly, tmp_path, monkeypatch
):
    def trained(path=None, **settings):
        module = Module(setup_of(small_config("model=forgan"), hourly(260)))
        trainer = Trainer(accelerator="cpu", barebones=True, max_steps=4, **settings)
        trainer.fit(module, ckpt_path=path)
        return trainer, module

    path, unbroken = tmp_path / "half.ckpt", trained()[1]
    trainer, half = trained(max_epochs=1)
    trainer.save_checkpoint(path)
    checkpoint = torch.load(path, weights_only=True)
    state = checkpoint["state_dict"]
    torch.save(checkpoint | {"state_dict": as_format_2(state)}, path)
    monkeypatch.setitem(models._RENAMED_IN_FORMAT_3, "forgan", {"old": "output"})

    resumed = trained(path)[1]
    assert half.method.steps_done == 2
    assert all(map(torch.equal, resumed.parameters(), unbroken.parameters()))
    resumed.load_state_dict(as_format_2(state))
    torch.testing.assert_close(resumed.method.record.best, half.method.record.best)
    assert resumed.method.record.best_score == half.method.record.best_score

    later = {"format_version": FORMAT_VERSION + 1}
    with pytest.raises(TsganError, match="Upgrade tsgan_lab"):
        resumed.load_state_dict(with_extra_state(state, lambda facts, rest: (facts | later, rest)))
