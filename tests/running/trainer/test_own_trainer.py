"""`tsgan_lab.lightning`, under a Trainer that the user builds."""

import gc
import pickle

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

import tsgan_lab
from tests.running.small_runs import TRAINED, setup_of, small_config
from tsgan_lab import TsganError
from tsgan_lab.running.trainer.lightning_api import Module

pytestmark = pytest.mark.filterwarnings("ignore")

SMALL = ["data.context=8", "model.method.batch_size=8", "model.method.targets=4"]
SMALL += ["trainer.validate_every=4", "model.generator.hidden=4"]


def trainer(**settings):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(**quiet | {"accelerator": "cpu", "enable_checkpointing": False} | settings)


def forgan(frame, *overrides):
    return tsgan_lab.lightning(frame, "forgan", 3, overrides=[*SMALL, *overrides])


def draws(model):
    return model.forecast(paths=4, seed=0).samples


class Validations(Callback):
    def __init__(self):
        self.steps = []

    def on_validation_end(self, trainer, module):
        if not trainer.sanity_checking:
            assert trainer.callback_metrics["validation/crps"] > 0
            self.steps.append(trainer.global_step)


@pytest.mark.parametrize("name", TRAINED)
@pytest.mark.slow
def test_every_model_takes_the_trainers_steps_in_bfloat16(hourly, name):
    setup = setup_of(small_config(f"model={name}", steps=40), hourly(260, 2, gaps=0.05))
    module, method, types = Module(setup), setup.method, set()
    for part in method.generator.modules():
        part.register_forward_hook(lambda *_: types.add(torch.is_autocast_enabled("cpu")))
    before = [weights.clone() for weights in method.generator.parameters()]
    own = trainer(max_steps=3, precision="bf16-mixed")
    own.fit(module)
    assert own.global_step == method.steps_done == 3
    assert method.in_last_phase and method.steps_left == 0 and method.record.diverged_at is None
    assert method.narrow == torch.bfloat16 and types != {False}
    assert not all(map(torch.equal, before, method.generator.parameters()))
    assert all(weights.dtype == torch.float32 for weights in method.parameters())


def test_it_gives_the_model_that_fit_gives_and_leaves_the_callers_streams(hourly):
    expected = tsgan_lab.fit(hourly(), "forgan", 3, overrides=[*SMALL, "trainer.max_steps=10"])
    module, data = forgan(hourly())
    with pytest.raises(TsganError, match="Nothing has been trained"):
        module.to_model()
    state, seen = torch.get_rng_state(), Validations()
    trainer(max_steps=10, callbacks=[seen]).fit(module, datamodule=data)
    assert seen.steps == [4, 8, 10] and torch.equal(state, torch.get_rng_state())
    for _ in range(2):
        np.testing.assert_array_equal(draws(module.to_model()), draws(expected))


@pytest.mark.parametrize(
    ("settings", "steps", "validated"),
    [
        ({}, 9, [4, 8, 9]),
        ({"max_epochs": 2}, 8, [4, 8]),
        ({"max_steps": 7, "val_check_interval": 3}, 7, [3, 6, 7]),
        ({"max_steps": 8, "check_val_every_n_epoch": 2}, 8, [8]),
        ({"max_steps": 5, "limit_val_batches": 0}, 5, []),
        ({"fast_dev_run": True}, 1, [1]),
    ],
)
def test_the_trainers_limits_hold(hourly, settings, steps, validated):
    (module, data), seen = forgan(hourly(), "trainer.max_steps=9"), Validations()
    own = trainer(callbacks=[seen], **settings)
    own.fit(module, datamodule=data)
    assert (own.global_step, module.method.steps_done, seen.steps) == (steps, steps, validated)


def test_early_stopping_and_the_best_checkpoint_follow_the_validation_score(hourly, tmp_path):
    module, data = forgan(hourly())
    best = ModelCheckpoint(tmp_path, monitor="validation/crps")
    stop = EarlyStopping("validation/crps", min_delta=100, patience=2)
    own = trainer(max_steps=100, callbacks=[best, stop], enable_checkpointing=True)
    own.fit(module, datamodule=data)
    assert own.global_step == 12 and own.callback_metrics["generator/loss"].isfinite()
    step, score = min(module.method.record.curves["validation/crps"], key=lambda point: point[1])
    assert torch.load(best.best_model_path, weights_only=True)["global_step"] == step
    (scores,) = own.validate(module, datamodule=data, ckpt_path="best", verbose=False)
    assert scores["validation/crps"] == pytest.approx(score)


@pytest.mark.parametrize("when", [{"every_n_train_steps": 2}, {"every_n_epochs": 1}])
def test_lightnings_checkpoints_resume_to_the_same_bits(hourly, tmp_path, when):
    module, data = forgan(hourly())
    saving = ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, **when)
    trainer(max_steps=10, callbacks=[saving], enable_checkpointing=True).fit(module, data)
    paths = [path for path in tmp_path.glob("*.ckpt") if path.stem in ("step=4", "step=6")]
    assert paths
    for path in paths:
        again, data = forgan(hourly())
        own = trainer(max_steps=10)
        own.fit(again, data, ckpt_path=path)
        assert own.global_step == 10
        assert all(map(torch.equal, again.parameters(), module.parameters()))
        assert again.method.record.best_score == module.method.record.best_score


def test_weights_alone_bring_the_kept_model_back_from_a_spawned_process(hourly):
    module, data = forgan(hourly())
    spawned = pickle.loads(pickle.dumps(module))
    trainer(max_steps=5).fit(spawned, data)
    module.load_state_dict(spawned.state_dict())
    np.testing.assert_array_equal(draws(module.to_model()), draws(spawned.to_model()))


def test_a_broken_fit_does_not_rewind_the_callers_stream_when_it_is_collected(hourly):
    class Breaking(Callback):
        def on_train_batch_end(self, *_):
            raise ZeroDivisionError

    module, data = forgan(hourly())
    with pytest.raises(ZeroDivisionError):
        trainer(max_steps=2, callbacks=[Breaking()]).fit(module, data)
    state = torch.manual_seed(5).get_state()
    del module, data
    gc.collect()
    assert torch.equal(state, torch.get_rng_state())


def test_a_closed_form_needs_no_steps(hourly):
    module, data = tsgan_lab.lightning(hourly(), "ar1", 3)
    trainer(max_steps=5).fit(module, datamodule=data)
    np.testing.assert_array_equal(
        draws(module.to_model()), draws(tsgan_lab.fit(hourly(), "ar1", 3))
    )


def test_what_would_be_ignored_is_refused(hourly):
    module, data = forgan(hourly())
    for settings, fed, message in [
        ({}, forgan(hourly(seed=1))[1], "serves the module"),
        ({}, torch.utils.data.DataLoader(torch.ones(4)), "draws its own batches"),
        ({"precision": "64-true"}, data, "precision=64-true is not allowed"),
    ]:
        with pytest.raises(TsganError, match=message):
            trainer(max_steps=2, **settings).fit(module, fed)
