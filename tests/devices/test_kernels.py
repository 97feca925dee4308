"""What stands in for the operations that Apple's GPU lacks, against torch's own on the CPU."""

import numpy as np
import pytest
import torch

import tsgan_lab
from scripts.pin_release import STORED, samples_of
from tests.devices.stand_in import stand_in_gpus
from tsgan_lab.data.windows import last_true
from tsgan_lab.inference.devices import find_device
from tsgan_lab.inference.known_cells import conditioned
from tsgan_lab.methods.baselines.ridge.masked import nan_median
from tsgan_lab.randomness import stream


def with_gaps(*shape):
    values = torch.randn(shape, generator=stream(0))
    return values.where(torch.rand(shape, generator=stream(1)) < 0.3, torch.nan)


def on(gpu, function, *tensors):
    kind, present = gpu
    with present():
        return function(*(each.to(find_device(kind)) for each in tensors)).cpu()


@pytest.mark.parametrize("rows", [1, 2, 8, 9, 50])
def test_the_last_observed_row(gpu, rows):
    flags = ~with_gaps(3, rows, 4).isnan()
    expected = torch.where(flags, torch.arange(rows)[:, None], -1).cummax(1).values
    assert torch.equal(on(gpu, last_true, flags), expected)


def test_the_median_of_the_observed(gpu):
    values = with_gaps(200, 7)
    expected = values.nanmedian(1).values
    assert expected.isnan().any()
    np.testing.assert_array_equal(on(gpu, lambda x: nan_median(x, 1), values), expected)


def test_conditioning_on_known_cells(gpu):
    ensemble, known = torch.randn(2, 12, 64, generator=stream(2)).cumsum(1), with_gaps(2, 12)
    drawn = on(gpu, conditioned, ensemble, known)
    np.testing.assert_allclose(drawn, conditioned(ensemble, known), atol=1e-3)


@pytest.mark.parametrize(
    "stored",
    [path for path in sorted(STORED.glob("*/*/expected.npz")) if "chronos" not in path.parent.name],
    ids=lambda path: "/".join(path.parts[-3:-1]),
)
def test_a_stored_model_draws_on_the_stand_in_what_it_drew(stored):
    with np.load(stored) as expected, stand_in_gpus():
        drawn = samples_of(tsgan_lab.load(stored.parent, "gpu"), list(expected))
        for name, samples in drawn.items():
            np.testing.assert_allclose(samples, expected[name], rtol=1e-3, err_msg=name)
