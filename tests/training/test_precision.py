import pytest
import torch

from tests.known_panels import fit_panel, patients
from tests.training.test_method import Slope
from tsgan_lab.methods.panel.training import PenalisedLikelihood
from tsgan_lab.training.precision import narrow_type


def test_only_a_gpu_computes_in_float16():
    assert narrow_type("16-mixed", torch.device("cuda")) == torch.float16
    assert narrow_type("16-mixed", torch.device("cpu")) == torch.bfloat16


def test_a_panel_trains_in_bfloat16_to_about_the_loss_of_float32(monkeypatch):
    losses, terms = {False: [], True: []}, PenalisedLikelihood.terms

    def noted(self, rng):
        found = terms(self, rng)
        losses[torch.is_autocast_enabled("cpu")].append(found["loss"].item())
        return found

    monkeypatch.setattr(PenalisedLikelihood, "terms", noted)
    for precision in ("32-true", "bf16-mixed"):
        model = fit_panel(patients(60), f"trainer.precision={precision}", steps=20)
    wide, narrow = losses.values()
    assert len(narrow) == 20 and narrow[-1] < narrow[0]
    assert narrow == pytest.approx(wide, rel=0.02)  # bfloat16 rounds each product by up to 0.4 %
    assert model.members(20)["marker"].notna().all()


def test_scaled_gradients_are_unscaled_before_clipping_and_the_scale_is_restored():
    def scaled():
        method = Slope(4, clip_norm=10.0)
        method.scalers = {
            n: torch.amp.GradScaler("cpu", growth_interval=2) for n in method.optimisers
        }
        return method

    method, resumed = scaled().finish(), scaled()
    assert method.generator.value.item() == pytest.approx(4 * 0.2 * 5)
    resumed.restore(method.snapshot())
    assert resumed.scalers["generator"].get_scale() == 2**18
