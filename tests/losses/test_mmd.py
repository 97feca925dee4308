import math

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from tsgan_lab.losses.mmd import paired_mmd, sequence_mmd, squared_mmd
from tsgan_lab.randomness import stream


def test_the_plain_estimate_is_the_formula_even_far_from_zero():
    rng = stream(0)
    x, y = 500 + torch.randn(40, 3, generator=rng), 501 + torch.randn(30, 3, generator=rng)

    def kernel(a, b):
        return np.exp(-cdist(a, b, "sqeuclidean") / (2 * 0.7**2)).mean()

    expected = kernel(x, x) + kernel(y, y) - 2 * kernel(x, y)
    assert squared_mmd(x, y, 0.7).item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_the_unbiased_estimate_averages_to_the_closed_form_for_two_normals(shift):
    samples = torch.randn(400, 2, 20, 1, generator=stream(1))
    mean = np.mean([squared_mmd(x, y + shift, 1.0, unbiased=True) for x, y in samples])
    assert mean == pytest.approx(2 / math.sqrt(3) * (1 - math.exp(-(shift**2) / 6)), abs=0.012)


def test_a_perfect_generator_is_not_pushed_to_shrink():
    def push(estimate):
        spread, rng = torch.tensor(0.2, requires_grad=True), stream(2)
        for _ in range(400):
            level, fake, real = torch.randn(3, 16, 1, generator=rng)
            estimate(level + spread * fake, level + 0.2 * real, 1.0).backward()
        return spread.grad.item()

    assert abs(push(paired_mmd)) < 0.2 * push(squared_mmd)


def test_random_features_give_the_exact_kernels_mmd():
    rng = stream(0)
    fake, real = torch.randn(2, 20, 5, 2, generator=rng)
    fake = 0.5 * fake + 0.7
    exact = squared_mmd(fake.flatten(0, 1), real.flatten(0, 1), 0.8).item()
    assert sequence_mmd(fake, real, 0.8, 10_000, rng)[1] == pytest.approx(exact, rel=0.03)


def test_the_sequence_estimate_is_zero_for_one_process_however_its_points_depend():
    rng = stream(0)

    def estimates():
        history = torch.randn(8, 1, 1, generator=rng)
        fake, real = history + 0.2 * torch.randn(2, 8, 16, 1, generator=rng).cumsum(2)
        return torch.stack(sequence_mmd(fake, real, 0.5, 32, rng))

    unbiased, plain = torch.stack([estimates() for _ in range(400)]).mean(0)
    assert plain > 0.03 and abs(unbiased) < 0.1 * plain
