from contextlib import nullcontext

import pytest

from tests.devices.stand_in import stand_in_gpus
from tsgan_lab.inference.devices import best_kind
from tsgan_lab.inference.predictor import Predictor


@pytest.fixture(params=["stand-in", "real"])
def gpu(request):
    """The accelerator's name, and a context in which it is there."""
    if request.param == "stand-in":
        return "gpu", stand_in_gpus
    if best_kind() == "cpu":
        pytest.skip("needs a GPU")
    return best_kind(), nullcontext


@pytest.fixture
def drawn_on(monkeypatch):
    """The devices that samples came from."""
    devices, draw = set(), Predictor.in_model_space

    def noted(self, *arguments, **keywords):
        devices.add(self.preprocessed.series.values.device)
        return draw(self, *arguments, **keywords)

    monkeypatch.setattr(Predictor, "in_model_space", noted)
    return devices
