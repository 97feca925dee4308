import pytest
import torch

from tests.training.test_method import Slope
from tsgan_lab.training.precision import narrow_type


def test_only_a_gpu_computes_in_float16():
    assert narrow_type("16-mixed", torch.device("cuda")) == torch.float16
    assert narrow_type("16-mixed", torch.device("cpu")) == torch.bfloat16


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
