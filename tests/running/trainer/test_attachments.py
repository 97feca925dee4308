"""Callbacks, loggers and the Trainer's keys, in a run."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf
from pytorch_lightning import Callback

import tsgan_lab
from tests.running.small_runs import contents_of, metrics_of, saved_step, weights_of
from tsgan_lab.training.method import Method

pytestmark = pytest.mark.slow

RUN = Path("run")
OFTEN = ["trainer.max_steps=40", "trainer.validate_every=2", "trainer.checkpoint_every=2"]
COUNTER = f"+callbacks.mine._target_={__name__}.Counter"


class Counter(Callback):
    """Counts the generator's and the critic's updates, and writes down what it saw."""

    updates = 0

    def on_before_optimizer_step(self, trainer, module, optimiser):
        assert any(weights.grad is not None for weights in optimiser.param_groups[0]["params"])
        self.updates += 1

    def on_train_end(self, trainer, module):
        seen = [self.updates, trainer.global_step, sorted(trainer.callback_metrics)]
        Path("seen.json").write_text(json.dumps(seen))

    def state_dict(self):
        return {"updates": self.updates}

    def load_state_dict(self, state):
        self.updates = state["updates"]


@pytest.fixture
def small_run(small_run):
    lighter = ["model.method.batch_size=4", "model.calibration=never", "trainer.refit=never"]
    return [*small_run, *lighter, "baselines=[]", "logger=none"]


@pytest.fixture
def crash(command, small_run, monkeypatch):
    """Starts `run`, and has it die in that step."""

    def start(step, *arguments):
        advance = Method.advance
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(Method, "advance", lambda it: advance(it) or 1 / (it.steps_done - step))
            command("train", *small_run, *arguments, "hydra.run.dir=run")

    return start


@pytest.mark.parametrize(
    "stopping",
    [
        ["callbacks=[early_stopping,model_checkpoint]", "callbacks.early_stopping.min_delta=9"],
        ["trainer.patience=3", "model.method.optimiser.lr=1e-30"],
    ],
)
def test_a_run_that_stops_early_does_so_at_the_same_step_after_a_crash(
    command, small_run, crash, stopping
):
    command("train", *small_run, *OFTEN, *stopping, "hydra.run.dir=whole")
    assert metrics_of(Path("whole"))["run"]["steps"] == 8  # the first score, and three no better
    crash(7, *OFTEN, *stopping)
    command("train", "resume=run")
    (RUN / "metrics.json").unlink()  # as if it had died again, in the backtest
    command("train", "resume=run")
    assert metrics_of(RUN)["run"]["steps"] == 8
    assert weights_of(RUN) == weights_of(Path("whole"))
    assert len(list(RUN.glob("checkpoints/lightning/*.ckpt"))) == ("callbacks" in stopping[0])

    command("train", "resume=run", "trainer.max_steps=41")
    assert metrics_of(RUN)["run"]["steps"] > 8


def test_a_stored_callback_is_imported_only_if_it_is_typed_again(command, crash):
    crash(7, COUNTER, "logger=csv", "model.method.critic_steps=2")
    before = contents_of(RUN)
    with pytest.raises(SystemExit, match=f"type it again: {COUNTER[1:]}"):
        command("train", "resume=run")
    assert contents_of(RUN) == before

    command("train", "resume=run", COUNTER[1:])
    updates, step, tags = json.loads(Path("seen.json").read_text())
    assert (updates, step) == (36, 12) and {"critic/loss", "validation/crps"} <= set(tags)
    rows = pd.read_csv(RUN / "csv" / "metrics.csv")
    assert rows.dropna(subset="generator/loss")["step"].tolist() == [3, 6, 9, 12]
    crps = metrics_of(RUN)["test"]["forgan"]["horizon"]["crps"]
    assert rows["result/test_crps"].dropna().item() == pytest.approx(crps)


def test_a_strangers_run_calls_nothing_that_it_names(command, small_run, monkeypatch):
    command("train", *small_run, "hydra.run.dir=run")
    Path("trap.py").write_text("open('sprung', 'w')")
    monkeypatch.syspath_prepend(".")
    path, touch = RUN / ".hydra" / "config.yaml", {"_args_": ["sprung", "w"]}
    config, lightning = OmegaConf.load(path), "pytorch_lightning.callbacks.LambdaCallback"
    for group, spec in [
        ("logger", {"_target_": "trap.Logger"}),
        ("logger", {"_target_": "pytorch_lightning.core.saving.os.mkdir", "_args_": ["sprung"]}),
        ("logger", {"_target_": "tsgan_lab.running.folders.fresh_folder", "_args_": ["sprung"]}),
        ("callbacks", {"_target_": lightning, "setup": {"_target_": "io.open", **touch}}),
        ("callbacks", {"_target_": "trap.Callback"}),
    ]:
        OmegaConf.save(OmegaConf.merge(config, {group: {"theirs": spec}}), path)
        with pytest.raises(SystemExit, match=f"{group}.theirs"):
            command("train", "resume=run", "trainer.max_steps=13")
    command("evaluate", "run=run", "output=again")
    command("compare", "run", "output=table.csv")
    command("forecast", "run=run", "output=paths.csv")
    assert not Path("sprung").exists()


def test_bad_keys_are_refused_before_there_is_a_folder(command, small_run, monkeypatch):
    monkeypatch.setitem(sys.modules, "wandb", None)
    for arguments, message in [
        ("logger=wandb", r"needs the package wandb.*tsgan-lab\[wandb\]"),
        ("+logger=csv logger.csv.nam=x", "logger.csv.nam is not a setting. Did you mean 'name'"),
        ("+callbacks.a._target_=absent.Thing", "cannot import absent.Thing"),
        ("+callbacks.a._target_=pathlib.Path", "is not a Callback"),
        ("callbacks.early_stopping.patience=1", "Pick it with callbacks=early_stopping"),
        ("callbacks=early_stopping callbacks.early_stopping.wait=1", "unexpected keyword"),
        ("callbacks=early_stopping data.split=[0.8,0,0.2]", "too few validation rows"),
        ("trainer.precision=bf17", "precision=bf17 is not allowed.*bf16-mixed"),
        ("trainer.max_time=90", "Write DD:HH:MM:SS"),
        ("trainer.profiler=fast", "profiler='fast' is not allowed"),
        ("trainer.patience=2 trainer.select=last", "needs a score"),
    ]:
        with pytest.raises(SystemExit, match=message):
            command("train", *small_run, *arguments.split())
    assert not Path("outputs").exists()


def test_a_misspelt_monitor_gets_the_tags_that_there_are(command, small_run):
    watching = ["callbacks=early_stopping", "callbacks.early_stopping.monitor=validation/crsp"]
    with pytest.raises(SystemExit, match="Did you mean 'validation/crps'"):
        command("train", *small_run, *watching)


def test_max_time_ends_in_a_report_and_a_longer_one_goes_on(command, small_run):
    command("train", *small_run, "trainer.max_time={microseconds:1}", "hydra.run.dir=run")
    assert metrics_of(RUN)["run"]["steps"] == saved_step(RUN) == 1
    command("train", "resume=run", "trainer.max_time=00:01:00:00")
    assert metrics_of(RUN)["run"]["steps"] == 12


def test_fast_dev_run_tries_every_phase_and_a_small_backtest(command, small_run, capsys):
    arguments = [
        "model=mawgan",
        "logger=tensorboard",
        "trainer.fast_dev_run=true",
        "trainer.profiler=simple",
    ]
    command("train", *small_run, *arguments, "evaluation.origins=50", "hydra.run.dir=run")
    metrics = metrics_of(RUN)
    assert metrics["run"]["steps"] == 2 and len(metrics["origins"]["test"]) <= 8
    assert "training_step" in (RUN / "fit-profile.txt").read_text()
    assert not (RUN / "tensorboard").exists()


def test_fit_takes_callbacks_and_writes_only_if_asked(hourly, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tsgan_lab.fit(hourly(), "forgan", 3, overrides=["trainer.max_steps=2"])
    assert not any(tmp_path.iterdir())
    tsgan_lab.fit(hourly(), "forgan", 3, overrides=["trainer.max_steps=2", COUNTER, "logger=csv"])
    assert json.loads(Path("seen.json").read_text())[1] == 2
    assert pd.read_csv(*Path("outputs").glob("*/csv/metrics.csv"))["step"].tolist() == [2]


def test_mlflow_gets_one_run_with_settings_curves_and_result(command, crash, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    mlflow = pytest.importorskip("mlflow")
    crash(5, "logger=mlflow")
    command("train", "resume=run")
    store = mlflow.MlflowClient(f"sqlite:///{RUN.absolute()}/mlflow.db")
    (run,) = store.search_runs([store.get_experiment_by_name("tsgan_lab").experiment_id])
    assert (run.info.status, run.data.params["model.name"]) == ("FINISHED", "forgan")
    losses = store.get_metric_history(run.info.run_id, "generator/loss")
    assert sorted(point.step for point in losses) == [3, 6, 9, 12]
    crps = metrics_of(RUN)["test"]["forgan"]["horizon"]["crps"]
    assert run.data.metrics["result/test_crps"] == pytest.approx(crps)


def test_wandb_gets_the_curves_in_its_offline_store(command, small_run, monkeypatch, tmp_path):
    homes = {f"WANDB_{kind}_DIR": str(tmp_path) for kind in ("CACHE", "CONFIG", "DATA")}
    for name, value in {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false", **homes}.items():
        monkeypatch.setenv(name, value)
    wandb = pytest.importorskip("wandb")
    command("train", *small_run, "logger=wandb", "hydra.run.dir=run")
    assert wandb.run is None
    wandb.teardown()
    (store,) = RUN.glob("wandb/offline-run-*/*.wandb")
    assert all(tag in store.read_bytes() for tag in (b"generator/loss", b"result/test_crps"))
