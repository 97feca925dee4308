"""The gradient penalty, and R1 and R2, under the switches that GPU users set."""

from functools import partial

import pytest
import torch
from torch import nn

from tsgan_lab.losses.penalty import gradient_penalty
from tsgan_lab.losses.zero_centred import scores_and_slopes
from tsgan_lab.randomness import seeded, stream

REAL, FAKE = torch.randn(2, 5, 3, generator=stream(0))


def interpolated(score, fake):
    return gradient_penalty(score, REAL, fake, 1, stream(1))


def zero_centred(score, fake):
    return scores_and_slopes(score, fake, 1)[1]


@pytest.mark.parametrize("penalise", [interpolated, zero_centred])
def test_under_autocast_the_penalty_is_that_of_float32(penalise):
    with seeded(0):
        reader, head = nn.Linear(3, 3), nn.Linear(3, 3)

    def score(state, rows):
        return (head(state) * head(rows).tanh()).sum(-1)

    with torch.autocast("cpu", torch.bfloat16):
        state, fake = reader(REAL), reader(FAKE)
        penalty = penalise(partial(score, state), fake)
    assert state.dtype == fake.dtype == torch.bfloat16
    expected = penalise(partial(score, state.float()), fake.float())
    assert torch.equal(penalty, expected)
    penalty.sum().backward()
    assert reader.weight.grad.any() and head.weight.grad.any()


@pytest.mark.parametrize(
    ("penalise", "expected"), [(interpolated, (3 - 1) ** 2), (zero_centred, 9)]
)
def test_cudnn_is_off_only_inside_whatever_precision_the_caller_has_set(
    request, penalise, expected
):
    if not hasattr(torch.backends.cudnn, "conv"):
        pytest.skip("this torch has no fp32_precision")
    convolutions = torch.backends.cudnn.conv
    request.addfinalizer(
        partial(setattr, convolutions, "fp32_precision", convolutions.fp32_precision)
    )
    convolutions.fp32_precision = "ieee"
    enabled = []

    def score(rows):
        enabled.append(torch.backends.cudnn.enabled)
        return 3 * rows[:, 0]

    assert penalise(score, FAKE).tolist() == [expected] * 5
    assert enabled == [False] and torch.backends.cudnn.enabled
    assert convolutions.fp32_precision == "ieee"


@pytest.mark.parametrize("penalise", [interpolated, zero_centred])
def test_a_critic_with_attention_can_be_penalised(penalise):
    weights = torch.eye(3, requires_grad=True)

    def score(rows):
        rows = (rows @ weights)[None, None]
        return nn.functional.scaled_dot_product_attention(rows, rows, rows).sum()

    penalise(score, FAKE).sum().backward()
    assert weights.grad.any()
