"""Names and classes of `lightning.pytorch`, the second copy of Lightning."""

import sys
from types import ModuleType

import pytest
from pytorch_lightning import Callback
from pytorch_lightning.callbacks import EarlyStopping
from pytorch_lightning.loggers import CSVLogger, Logger

import tsgan_lab
from tsgan_lab import TsganError
from tsgan_lab.running.trainer.targets import build, check_stored

OtherCallback = type("Callback", (), {"__module__": "lightning.pytorch.callbacks.callback"})


class Mine(OtherCallback):
    pass


def test_its_callbacks_and_loggers_are_built_as_ours_and_resume_untyped():
    stopping = {"_target_": "lightning.pytorch.callbacks.EarlyStopping", "monitor": "a"}
    logger = {"_target_": "lightning.pytorch.loggers.csv_logs.CSVLogger", "save_dir": "logs"}
    assert type(build(stopping, "callbacks.stop", Callback)) is EarlyStopping
    assert type(build(logger, "logger.csv", Logger)) is CSVLogger
    check_stored({"callbacks": {"stop": stopping}, "logger": {"csv": logger}}, typed=())
    with pytest.raises(TsganError, match="type it again"):
        check_stored({"callbacks": {"_target_": "lightning.pytorch_other.Class"}}, typed=())


def test_a_subclass_of_its_callback_is_refused_with_the_remedy():
    with pytest.raises(TsganError, match="import the same names from pytorch_lightning"):
        build({"_target_": f"{__name__}.Mine"}, "callbacks.mine", Callback)


def test_whoever_has_imported_it_is_told_which_trainer_to_take(hourly, monkeypatch, caplog):
    tsgan_lab.lightning(hourly(), "seasonal_naive", 3)
    assert "pytorch_lightning" not in caplog.text
    monkeypatch.setitem(sys.modules, "lightning.pytorch", ModuleType("lightning.pytorch"))
    tsgan_lab.lightning(hourly(), "seasonal_naive", 3)
    assert "Import Trainer" in caplog.text
