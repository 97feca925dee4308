import os
import signal
import threading
from importlib.util import find_spec
from multiprocessing import active_children
from pathlib import Path

import pytest
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.running.small_runs import TRAINED, contents_of, metrics_of, wait_for, weights_of
from tsgan_lab.running import folders
from tsgan_lab.running.config import compose_config, options, plain
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.sweeps.arguments import axes_of, config_loader, values_of
from tsgan_lab.running.sweeps.jobs import Note, _score

pytestmark = pytest.mark.slow

SWEEP = Path("sweep")
needs_plugins = pytest.mark.skipif(
    not (find_spec("optuna") and find_spec("submitit")), reason="needs the extra 'sweeps'"
)


@pytest.fixture
def sweep(command, small_run):
    return lambda *arguments: command(
        "train", "-m", *small_run, "hydra.sweep.dir=sweep", *arguments
    )


def finished():
    return sorted(path.parent for path in SWEEP.glob("*/metrics.json"))


def on_first_checkpoint(act):
    def wait_and_act():
        wait_for(lambda: any(SWEEP.glob("*/checkpoints/last.ckpt")))
        act()

    threading.Thread(target=wait_and_act).start()


def test_a_failed_job_is_listed_and_a_repeat_does_only_what_is_new(sweep, command, small_run):
    with pytest.raises(SystemExit, match=r"1 of 2 jobs failed:\n.*horizon=400.*too short"):
        sweep("data.horizon=400,3", "seed=1", "hydra.sweeper.max_batch_size=1")
    (first,) = finished()
    assert list(SWEEP.glob("forgan*")) == [first]
    before = contents_of(first)

    sweep("seed=0,1")  # the finished job has another turn now
    assert [metrics_of(job)["run"]["seed"] for job in finished()] == [0, 1]
    assert contents_of(first) == before

    command("train", *small_run, "seed=1", "hydra.run.dir=single")
    assert weights_of(first) == weights_of(Path("single"))
    board = EventAccumulator(str(first / "tensorboard")).Reload()
    score = metrics_of(first)["validation"]["forgan"]["horizon"]["crps"]
    assert board.Scalars("result/validation_crps")[0].value == pytest.approx(score)


def test_a_folder_of_other_settings_or_data_is_not_taken_for_the_job(sweep, hourly):
    numbered = "hydra.sweep.subdir=${hydra.job.num}", "model=seasonal_naive"
    sweep(*numbered)
    before = contents_of(SWEEP / "0")
    with pytest.raises(SystemExit, match="holds a run with other settings"):
        sweep(*numbered, "seed=5")
    hourly(300, seed=1).to_csv("load.csv", index_label="time")
    with pytest.raises(SystemExit, match="has changed"):
        sweep(*numbered)
    assert contents_of(SWEEP / "0") == before


def test_a_killed_job_loses_no_other_and_is_resumed_by_the_repeat(sweep):
    others = set(active_children())
    on_first_checkpoint(lambda: (set(active_children()) - others).pop().kill())
    with pytest.raises(SystemExit, match=r"1 of 2 jobs failed:\n.*seed=0.*SIGKILL"):
        sweep("seed=0,1", "trainer.max_steps=60")
    sweep("seed=0,1", "trainer.max_steps=60")
    assert [bool(metrics_of(job)["run"]["resumed_from_step"]) for job in finished()] == [
        True,
        False,
    ]


def test_joblib_runs_jobs_of_several_ranks_on_several_files(sweep, hourly, tmp_path):
    hourly(300, seed=1).to_csv("other [MW].csv", index_label="time")
    files = f"data.path={tmp_path}/load.csv,other [MW].csv"
    sweep("hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "trainer=ddp_cpu", files)
    runs = [metrics_of(job) for job in finished()]
    assert [run["run"]["ranks"] for run in runs] == [2, 2]
    assert runs[0]["data"]["fingerprint"] != runs[1]["data"]["fingerprint"]


@needs_plugins
def test_submitit_runs_jobs_and_reports_their_failures(sweep):
    with pytest.raises(SystemExit, match=r"1 of 2 jobs failed:\n.*needs a launcher"):
        sweep("hydra/launcher=submitit_local", "trainer.num_nodes=1,2")
    assert len(finished()) == 1


@needs_plugins
def test_a_stopped_search_resumes_its_trial_and_can_be_given_more(sweep, capsys):
    search = "sweep=forgan", "trainer.max_steps=40"
    on_first_checkpoint(lambda: os.kill(os.getpid(), signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        sweep(*search, "hydra.sweeper.n_trials=2")
    assert "Continue with:\n  python -m tsgan_lab.train -m" in capsys.readouterr().err
    (stopped,) = SWEEP.glob("forgan*")

    for trials in (2, 2, 3):
        sweep(*search, f"hydra.sweeper.n_trials={trials}")
        assert len(finished()) == trials
    assert metrics_of(stopped)["run"]["resumed_from_step"] >= 4
    scores = {job: metrics_of(job)["validation"]["forgan"]["horizon"]["crps"] for job in finished()}
    best, found = min(scores, key=scores.get), OmegaConf.load(SWEEP / "optimization_results.yaml")
    assert found.best_value == scores[best]
    rate = folders.stored_config(best)["model"]["method"]["optimiser"]["lr"]
    assert found.best_params["model.method.optimiser.lr"] == rate

    with pytest.raises(SystemExit, match="begun with other arguments"):
        sweep(*search, "data.horizon=2")


@needs_plugins
def test_a_search_whose_trials_all_fail_lists_them(sweep):
    with pytest.raises(SystemExit, match="2 of 2 jobs failed"):
        sweep("sweep=gru", "data.horizon=400", "hydra.sweeper.n_trials=2")


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("model=forgan,forgon", "no model 'forgon'. Did you mean 'forgan'"),
        ("sede=0,1", "sede is not a setting"),
        ("model=forgan,linear model.generator.hidden=8", "With model=linear: "),
        ("seed=range(0,", "Cannot read the argument"),
        ("seed=range(0,0)", "names no value"),
        ("trainer.average=interval(0,1)", "Add hydra/sweeper=optuna"),
        ("hydra/launcher=jobslib", "Did you mean 'joblib'"),
        ("hydra/launcher=joblib hydra.launcher.n_jobs=0", "n_jobs=0 is not allowed"),
        ("hydra.run.dir=here", "named by hydra.sweep.dir"),
    ],
)
def test_a_bad_sweep_is_refused_in_one_line_before_any_job(sweep, typed, message):
    with pytest.raises(SystemExit, match=message):
        sweep(*typed.split())
    assert not SWEEP.exists()


@needs_plugins
@pytest.mark.parametrize("name", options("sweep"))
def test_the_shipped_sweeps_name_settings_that_exist(name):
    with config_loader() as loader:
        axes = axes_of(compose_config([f"sweep={name}"]), [], loader)
        choices = [values_of(axis) for axis in axes.values()]
    assert choices
    for end in (0, -1):
        Settings.of(plain(compose_config([values[end] for values in choices])))


def test_a_job_that_was_selected_for_realism_is_searched_on_that():
    metrics = {"validation": {}, "checks": {"realism": {"validation": 0.25}}}
    note = Note("job", "seed=0", "", "finished", *_score(metrics))
    assert float(note) == 0.25 and str(note).endswith("validation realism 0.25")


def test_every_trained_model_has_a_search_space():
    families = {name.partition("_paper")[0].removesuffix("_wide") for name in [*TRAINED, "panel"]}
    assert families <= set(options("sweep"))
