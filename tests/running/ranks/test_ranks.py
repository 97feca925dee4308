"""Two real processes, joined over loopback."""

import os
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info

import tsgan_lab
from tests.devices.stand_in import stand_in_gpus
from tests.known_panels import patients
from tests.running.small_runs import TRAINED, arrays_of, setup_of, small_config
from tsgan_lab import parallel
from tsgan_lab.data.members.table import read_members
from tsgan_lab.data.reading import ReadOptions
from tsgan_lab.inference import predictor
from tsgan_lab.running import fitting
from tsgan_lab.running.config import flatten, options
from tsgan_lab.running.panel import assemble_panel
from tsgan_lab.running.ranks.devices import joined
from tsgan_lab.running.ranks.launchers import Place
from tsgan_lab.running.ranks.processes import process_context
from tsgan_lab.running.settings import Settings
from tsgan_lab.running.trainer.loop import train_method
from tsgan_lab.training.optimiser import Optimiser
from tsgan_lab.training.record import Record

pytestmark = pytest.mark.slow

BATCH = 7
DRAWS = ("rand", "randn", "randn_like", "randint")


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, process_context()) as pool:
        yield pool


@pytest.fixture
def on_two_ranks(pool, tmp_path):
    def run(work, *arguments):
        places = [Place(rank, 2, rank, 2, f"file://{tmp_path}/ranks") for rank in (0, 1)]
        futures = [pool.submit(as_rank, place, work, *arguments) for place in places]
        return [future.result() for future in futures]

    return run


def as_rank(place, work, *arguments):
    with joined(place, "cpu"):
        return work(*arguments)


def train(config, frame):
    losses, add, settings = {}, Record.add, Settings.of(config)
    if settings.model.name == "panel":
        setup = assemble_panel(settings, read_members(patients(40), ReadOptions()))
    else:
        setup = setup_of(config, frame)

    def note(record, update, terms):
        losses.setdefault(update, []).append(terms["loss"].item())
        add(record, update, terms)

    with patch.object(Record, "add", note):
        if settings.model.name == "panel":
            train_method(setup)
            return arrays_of(setup.method), losses
        fitted = fitting.train(setup).fitted
    state = arrays_of(setup.method or fitted.sampler)
    return state | {"spread": fitted.spread}, losses


@pytest.mark.parametrize(
    "choice",
    [f"{group}={name}" for group in ("model", "experiment") for name in options(group)]
    + ["model=forgan loss=wasserstein", "model=crgan loss=crgan_m5", "model=crgan loss=crgan_d5"],
)
def test_ranks_see_different_batches_and_keep_equal_weights(on_two_ranks, hourly, choice):
    config = small_config(*choice.split(), steps=2)
    (ours, our_losses), (theirs, their_losses) = on_two_ranks(train, config, hourly(260, 2, 0.05))

    np.testing.assert_equal(ours, theirs)
    assert bool(our_losses) == (config["model"]["method"] is not None)
    for update, losses in our_losses.items():
        assert np.isfinite(losses).all() and losses != their_losses[update]


def update_with(config, frame, given=None):
    """Each stage's one step of plain descent. A rank takes its half of the `given` random draws."""
    method, draws = setup_of(config, frame).method, []
    before = arrays_of(method)

    def drawing(draw):
        def own_half(*arguments, **keywords):
            drawn = draw(*arguments, **keywords)
            if given is not None:
                whole = torch.from_numpy(given[len(draws)])
                for axis in np.flatnonzero(np.not_equal(whole.shape, drawn.shape)).tolist():
                    halves = whole.unflatten(axis, (-1, 2, BATCH))  # an axis may be paths × batch
                    whole = halves.select(axis + 1, parallel.rank()).flatten(axis, axis + 1)
                drawn = whole.clone()
            draws.append(drawn.numpy().copy())
            return drawn

        return own_half

    with (
        patch.multiple(torch, **{n: drawing(getattr(torch, n)) for n in DRAWS}),
        patch.object(torch._VF, "dropout", lambda values, *_: values),
        patch.object(Optimiser, "build", lambda _, weights: torch.optim.SGD(weights)),
        patch.object(Optimiser, "rate", lambda *_: 0.05),
    ):
        while method.steps_left:
            method.advance()
    moves = [
        (array - before[name]).ravel()
        for name, array in arrays_of(method).items()
        if array.dtype.kind == "f"
    ]
    return np.concatenate(moves), draws


# PathGAN spreads a batch evenly over time and weighs each case against the batch's median, so two
# half batches are not one whole.
JOINED = [name for name in TRAINED if not name.startswith("pathgan")]


@pytest.mark.parametrize("choice", [*JOINED, "forgan loss=wasserstein", "crgan loss=crgan_d5"])
def test_two_ranks_make_the_update_of_the_joined_batch(on_two_ranks, hourly, choice):
    def config(batch):
        config = small_config(*f"model={choice}".split(), steps=1, batch=batch)
        # These terms are no means over examples, and are computed on each rank's own batch.
        config["loss"]["mmd_weight"] = 0.0
        for key in {"moment_weight", "marginal_weight"} & set(config["model"]["method"]):
            config["model"]["method"][key] = 0.0
        if config["model"]["generator"].get("noise") == "empirical":
            config["model"]["generator"]["noise"] = "normal"  # every rank fits it on the same rows
        return config

    frame = hourly(260, 2)
    expected, draws = update_with(config(2 * BATCH), frame)
    (moved, halves), _ = on_two_ranks(update_with, config(BATCH), frame, draws)

    assert sum(half.size for half in halves) < 0.6 * sum(whole.size for whole in draws)
    assert np.linalg.norm(expected) > 0
    assert np.linalg.norm(moved - expected) < 1e-3 * np.linalg.norm(expected)


def backtest(config, frame):
    setup, origins, draw = setup_of(config, frame), [], predictor.Predictor.draw

    def note(self, chunk, *arguments):
        origins.extend(chunk.tolist())
        return draw(self, chunk, *arguments)

    with (
        patch.object(predictor, "_CHUNK_FLOATS", 20_000),
        patch.object(predictor.Predictor, "draw", note),
    ):
        scores = fitting.validation_backtest(setup).full(setup.fitted.on(setup.dataset))
    del scores["sampling_s"]
    return flatten(scores), origins


def test_ranks_share_out_a_backtest_and_get_the_scores_of_one(on_two_ranks, hourly):
    arguments = small_config("model=forgan"), hourly(400, 3, gaps=0.1)
    expected, origins = backtest(*arguments)
    (ours, our_origins), (theirs, their_origins) = on_two_ranks(backtest, *arguments)

    assert our_origins and their_origins and sorted(our_origins + their_origins) == origins
    np.testing.assert_equal(ours, theirs)
    assert ours.keys() == expected.keys()
    for name, score in expected.items():
        np.testing.assert_allclose(ours[name], score, rtol=1e-9, atol=1e-12, err_msg=name)


def threads_after_training(config, frame):
    with patch.dict(os.environ), patch("os.sched_getaffinity", lambda _: range(16), create=True):
        del os.environ["OMP_NUM_THREADS"]
        torch.set_num_threads(1)
        fitting.train(setup_of(config, frame))
    return torch.get_num_threads()


def test_a_rank_keeps_its_share_of_the_threads(on_two_ranks, hourly):
    assert on_two_ranks(threads_after_training, small_config("model=forgan"), hourly()) == [1, 1]


def fit_own_series(frames):
    overrides = ["trainer.max_steps=3", "evaluation.origins=12", "model.calibration=always"]
    model = tsgan_lab.fit(frames[parallel.rank()], "gru", 3, overrides=overrides)
    return model.forecast(paths=2).samples, parallel.world_size()


def test_fit_ignores_the_callers_process_group(on_two_ranks, hourly):
    frames = [hourly(260), hourly(300, seed=1)]
    for frame, (samples, ranks) in zip(frames, on_two_ranks(fit_own_series, frames), strict=True):
        np.testing.assert_array_equal(samples, fit_own_series([frame])[0])
        assert ranks == 2


def test_fit_takes_the_threads_that_it_is_told_to_and_gives_them_back(hourly):
    seen, finish = [], fitting.finish

    def noted(setup):
        seen.append({torch.get_num_threads(), *(p["num_threads"] for p in threadpool_info())})
        return finish(setup)

    with patch.object(fitting, "finish", noted):
        for told in ("2", "null"):
            tsgan_lab.fit(hourly(), "seasonal_naive", 3, overrides=[f"trainer.threads={told}"])
    assert seen == [{2}, {1}]


def train_on_own_gpu(place, config, frame):
    with stand_in_gpus(), joined(place, "gpu", config["trainer"]["devices"]):
        setup = setup_of(config, frame)
        fitted = fitting.train(setup).fitted
        crps = fitting.validation_backtest(setup).brief(fitted.on(setup.dataset))["crps"]
        return str(predictor.device_of(fitted.sampler)), arrays_of(fitted.sampler.cpu()), crps


def test_each_rank_trains_and_backtests_on_the_gpu_that_is_listed_for_it(pool, tmp_path, hourly):
    config = small_config("model=forgan", "trainer=gpu", "trainer.devices=[1,0]", steps=2)
    places = [Place(rank, 2, rank, 2, f"file://{tmp_path}/ranks") for rank in (0, 1)]
    ours, theirs = pool.map(train_on_own_gpu, places, [config] * 2, [hourly(260)] * 2)
    assert (ours[0], theirs[0]) == ("cuda:1", "cuda:0")
    np.testing.assert_equal(ours[1:], theirs[1:])
