"""The event files, as TensorBoard's own readers see them."""

import io
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import TensorBoardLogger
from scipy.signal import lfilter
from tensorboard import context, plugin_util
from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.custom_scalar.layout_pb2 import Layout
from tensorboard.plugins.hparams import api_pb2, backend_context, list_session_groups

import tsgan_lab
from tests.running.small_runs import TRAINED, arrays_of, metrics_of, setup_of, small_config
from tsgan_lab.running.assembly import assemble
from tsgan_lab.running.trainer.dashboard import board
from tsgan_lab.running.trainer.dashboard.examples import pooled_acf
from tsgan_lab.running.trainer.loop import train_method
from tsgan_lab.running.trainer.validation import Validation
from tsgan_lab.training.method import Method

BOARD = Path("run/tensorboard")
LOSSES, SCORES, CRPS = "1 game/1 losses", "1 game/2 critic's score", "1 game/4 validation CRPS"


def read(folder):
    return EventAccumulator(str(folder), {"images": 0, "histograms": 0}).Reload()


def curve(folder, tag):
    return [(point.step, point.value) for point in read(folder).Scalars(tag)]


def served(folder):
    """The reader behind TensorBoard's pages."""
    return plugin_event_multiplexer.EventMultiplexer().AddRunsFromDirectory(str(folder)).Reload()


def text(folder, tag):
    return read(folder).Tensors(tag)[-1].tensor_proto.string_val[0]


def train_into(folder, setup):
    logger = TensorBoardLogger(folder, name="", version="")
    train_method(setup, [logger])


@pytest.mark.slow
def test_a_run_opens_on_the_game_and_ends_with_its_verdict(command, small_run):
    extra = ["trainer.validate_every=6", "baselines=[seasonal_naive,gru]"]
    extra.append("+model.method.free_runs=0")  # twelve steps hold only one, which makes no curve
    command("train", *small_run, *extra, "hydra.run.dir=run")
    for line, chart, source in [
        ("generator", LOSSES, "generator/loss"),
        ("critic", LOSSES, "critic/loss"),
        ("real", SCORES, "critic/score_real"),
        ("generator", SCORES, "critic/score_fake"),
        ("critic", "1 game/3 gradient norms", "critic/grad_norm"),
        ("generator", CRPS, "validation/crps"),
    ]:
        assert curve(BOARD / line, chart) == curve(BOARD, source)
    for baseline in ("seasonal_naive", "gru"):  # fitted before the model, and trained after it
        steps, levels = zip(*curve(BOARD / baseline, CRPS), strict=True)
        assert steps == (6, 12) and levels[0] == levels[1] > 0
    assert curve(BOARD / "ideal", "1 game/5 coverage, 90 %")[0] == (6, pytest.approx(0.9))

    lines = [
        (run, tag) for run in [BOARD, *BOARD.glob("*/")] for tag in read(run).Tags()["scalars"]
    ]
    assert {tag.split("/")[0] for run, tag in lines if len(curve(run, tag)) == 1} == {"result"}
    assert min(tag for _, tag in lines) == LOSSES
    layout = Layout.FromString(text(BOARD, "custom_scalars__config__"))
    patterns = [chart.multiline.tag[0] for group in layout.category for chart in group.chart]
    matches = [sum(bool(re.match(each, tag)) for _, tag in lines) for each in patterns]
    assert matches == [2, 2, 2, 3, 4, 3]

    verdict = " ".join(text(BOARD, "1 verdict/text_summary").decode().split())
    assert all(sentence in verdict for sentence in metrics_of(BOARD.parent)["verdict"])
    assert b"validate_every: 6" in text(BOARD, "2 config/text_summary")


def test_a_columns_name_stays_text(command, small_run, hourly):
    name = "<img src=x> [a](b) *c*"
    hourly(300).set_axis([name], axis=1).to_csv("load.csv", index_label="time")
    command("train", *small_run, "model=linear", f"data.columns=['{name}']", "hydra.run.dir=run")
    page = plugin_util.markdown_to_safe_html(text(BOARD, "2 config/text_summary"))
    assert "&lt;img src=x&gt; [a](b) *c*" in page and "<img" not in page


@pytest.mark.parametrize("name", TRAINED)
@pytest.mark.slow
def test_every_model_is_shown_and_trains_as_it_would_unseen(hourly, tmp_path, name):
    config, frame = small_config(f"model={name}"), hourly(600, 2, gaps=0.05)
    config["data"]["horizon"] = 6
    seen, unseen = setup_of(config, frame), setup_of(config, frame)
    streams = torch.get_rng_state(), np.random.get_state(), random.getstate()
    train_into(tmp_path, seen)
    assert torch.equal(streams[0], torch.get_rng_state()) and streams[2] == random.getstate()
    np.testing.assert_equal(streams[1], np.random.get_state())
    train_method(unseen)
    np.testing.assert_equal(arrays_of(seen.method), arrays_of(unseen.method))
    np.testing.assert_equal(seen.method.record.curves, unseen.method.record.curves)

    kinds = ["2 windows"] if name.startswith("window") else ["1 fan", "2 paths"]
    events = read(tmp_path)
    assert events.Tags()["images"] == [f"2 samples/{kind}" for kind in [*kinds, "3 ACF"]]
    last = events.Images("2 samples/3 ACF")[-1]
    assert last.step == seen.method.steps_done
    assert np.asarray(Image.open(io.BytesIO(last.encoded_image_string))).std() > 0
    for side in ("real", "generator"):
        assert read(tmp_path / side).Tags()["histograms"] == [
            "2 samples/4 values",
            "2 samples/5 moves",
        ]
    assert curve(tmp_path / "generator", "1 game/3 gradient norms")[0][1] > 0
    if seen.method.critic is not None:
        assert curve(tmp_path / "real", SCORES) != curve(tmp_path / "generator", SCORES)


def test_the_real_histograms_are_of_validation_rows_and_their_moves(tmp_path):
    setup = setup_of(
        small_config("model=forgan", steps=1), pd.DataFrame({"x": 2.0 * np.arange(300)})
    )
    train_into(tmp_path, setup)
    values, moves = (
        read(tmp_path / "real").Histograms(f"2 samples/{name}")[0].histogram_value
        for name in ("4 values", "5 moves")
    )
    dataset = setup.dataset
    assert (values.min, values.max) == (2 * dataset.train_end, 2 * (dataset.validation_end - 1))
    assert (moves.min, moves.max) == (2, 2)


def test_the_acf_of_an_ar1_with_gaps_is_its_closed_form():
    rng = np.random.default_rng(0)
    windows = 5 + lfilter([1], [1, -0.8], rng.standard_normal((2000, 60, 2)), axis=1)[:, 40:]
    windows[rng.random(windows.shape) < 0.2] = np.nan
    assert pooled_acf(windows, 5) == pytest.approx(0.8 ** np.arange(1, 6), abs=0.02)


@pytest.mark.parametrize("collection", [False, True])
def test_a_baselines_line_is_what_validation_would_give_it(hourly, monkeypatch, collection):
    monkeypatch.setattr("tsgan_lab.running.assembly._VALIDATION_CELLS", 1)  # 16 of the 20 columns
    config = small_config("model=forgan")
    config["data"]["collection"] = collection
    frame = pd.concat([hourly(200, gaps=0.05, seed=n) for n in range(20)], axis=1)
    setup = setup_of(config, frame.set_axis([f"c{n}" for n in range(20)], axis=1))
    baseline = assemble(setup.settings.for_baseline("seasonal_naive"), setup.dataset).fitted
    validation = Validation(setup.for_validation())
    assert validation.paths.dataset.frame.shape[1] == (16 if collection else 20)
    expected = validation.paths.brief(baseline.on(validation.paths.dataset, rescale=False))
    scores = validation.of_baseline(baseline, setup.dataset)
    for name in ("crps", "coverage_90"):
        assert scores[f"validation/{name}"] == pytest.approx(expected[name])


def test_a_failing_picture_costs_one_warning(hourly, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(board, "pictures", lambda examples: 1 / 0)
    train_into(tmp_path, setup_of(small_config("model=forgan"), hourly(300)))
    assert [step for step, _ in curve(tmp_path / "generator", CRPS)] == [2, 4]
    assert sum(record.levelname == "WARNING" for record in caplog.records) == 1


@pytest.mark.slow
def test_a_resumed_run_has_each_point_once(command, small_run, monkeypatch):
    advance, arguments = Method.advance, [*small_run, "trainer.validate_every=3"]
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Method, "advance", lambda m: 1 / 0 if m.steps_done == 11 else advance(m))
        command("train", *arguments, "hydra.run.dir=run")  # logs step 9, after its checkpoint of 8
    command("train", "resume=run")
    events = served(BOARD)
    for line, tag in [
        (".", "generator/loss"),
        (".", "2 samples/1 fan"),
        ("critic", LOSSES),
        ("seasonal_naive", CRPS),
        ("real", "2 samples/5 moves"),
    ]:
        assert [point.step for point in events.Tensors(line, tag)] == [3, 6, 9, 12], (line, tag)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_ones_own_trainer_gets_the_dashboard_also_when_it_trains_on(hourly, tmp_path):
    small = ["data.context=8", "model.method.targets=4", "trainer.validate_every=4"]
    module, data = tsgan_lab.lightning(hourly(300), "forgan", 1, overrides=small)
    logger = TensorBoardLogger(tmp_path, name="", version="")
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "accelerator": "cpu"}
    for _ in range(2):
        Trainer(max_steps=4, logger=logger, log_every_n_steps=2, **quiet).fit(module, data)
    assert [step for step, _ in curve(tmp_path / "critic", LOSSES)] == [2, 4, 6, 8]
    assert [image.step for image in read(tmp_path).Images("2 samples/1 fan")] == [4, 8]


@pytest.mark.slow
def test_a_sweeps_jobs_are_rows_of_hparams_by_their_overrides(command, small_run):
    axes = ["model.method.optimiser.lr=0.001,0.002", "loss=crps,wasserstein"]
    command("train", "-m", *small_run, *axes, "hydra.sweep.dir=sweep")
    events = served("sweep")
    assert len(events.Runs()) == 4  # so a chart has one line a job
    assert all(f"{LOSSES}: generator" in run["tensors"] for run in events.Runs().values())

    provider = data_provider.MultiplexerDataProvider(events, "sweep")
    backend, request = (
        backend_context.Context(TBContext(data_provider=provider)),
        context.RequestContext(),
    )
    page = backend.experiment_from_metadata(
        request, "", True, backend.hparams_metadata(request, ""), None
    )
    assert [(column.name, column.type) for column in page.hparam_infos] == [
        ("loss", api_pb2.DATA_TYPE_STRING),
        ("model.method.optimiser.lr", api_pb2.DATA_TYPE_FLOAT64),
    ]
    query = api_pb2.ListSessionGroupsRequest(
        slice_size=9, allowed_statuses=[api_pb2.STATUS_SUCCESS]
    )
    rows = list_session_groups.Handler(request, backend, "", query).run().session_groups
    assert len(rows) == 4
    for row in rows:
        job = Path("sweep", row.sessions[0].name).parent
        rate, loss = row.hparams["model.method.optimiser.lr"], row.hparams["loss"]
        label = f"model.method.optimiser.lr={rate.number_value} loss={loss.string_value}"
        assert row.name == f"{label} ({job.name})"
        assert set(label.split()) <= set((job / ".hydra/overrides.yaml").read_text().split())
        scores = {each.name.tag: each.value for each in row.metric_values}
        crps = metrics_of(job)["test"]["forgan"]["horizon"]["crps"]
        assert scores["result/test_crps"] == pytest.approx(crps)
