import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from torch import nn

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.methods.crgan.gaussian_rnn import GaussianRNN
from tsgan_lab.methods.crgan.networks import CRGANCritic, CRGANGenerator
from tsgan_lab.randomness import seeded, stream

SHAPE = Shape(columns=2, context=6, horizon=5)
SERIES = Series.of(torch.rand(50, 2, generator=stream(0)))
NETWORKS = {
    "error": lambda: CRGANGenerator(SHAPE, "lstm", 8, 2, 8, "error", "auto"),
    "sigmoid": lambda: CRGANGenerator(SHAPE, "gru", 8, 2, 8, "sigmoid", 1.0),
    "gaussian": lambda: GaussianRNN(SHAPE, "gru", 8, 1, increments=True),
}


def build(name):
    with seeded(0):
        network = NETWORKS[name]()
    network.initialise(SERIES)
    return network


@pytest.mark.parametrize("name", NETWORKS)
def test_carrying_the_state_equals_rereading_the_whole_path(name):
    network, history = build(name), SERIES.history(torch.tensor([10, 20, 30]), 6)
    values, rng = history.values.repeat(4, 1, 1), stream(1)
    for _ in range(5):
        values = torch.cat([values, network.draw(network.encode(values, 1), 1, rng)[0]], 1)
    paths = network.sample(history, 5, 4, stream(1))
    torch.testing.assert_close(paths, values[:, 6:].unflatten(0, (4, 3)))


def test_no_state_depends_on_a_later_row():
    values = SERIES.values[None, :12]
    changed = torch.cat([values[:, :-1], values[:, -1:] + 1], 1)
    for network in (build("error"), CRGANCritic(SHAPE, "gru", 8, 2, 8)):
        first, second = network.encode(values, 4), network.encode(changed, 4)
        assert torch.equal(first[:, :-1], second[:, :-1])
        assert not torch.equal(first[:, -1], second[:, -1])


def test_a_sigmoid_output_refuses_values_that_it_cannot_reach():
    with pytest.raises(TsganError, match="min_max"):
        build("sigmoid").initialise(Series.of(3 * SERIES.values))


def test_feedback_needs_the_error_output():
    with pytest.raises(TsganError, match="output=error"):
        CRGANGenerator(SHAPE, "gru", 8, 1, 8, "linear", 0.5)


def random_walker(feedback="auto"):
    """A generator set by hand to x(t + 1) = x(t) + N(0, 1)."""
    network = CRGANGenerator(Shape(1, 4, 20), "gru", 2, 1, 2, "error", feedback)
    for layer in (network.head.output, network.moments[-1]):
        nn.init.zeros_(layer.weight)
        nn.init.zeros_(layer.bias)
    network.requires_grad_(False)
    network.moments[-1].bias[1] = np.log(np.expm1(0.99))
    return network


def noisy_walk(passed_on, rows):
    """Only the share `passed_on` of each shock outlives its own step."""
    shocks = np.random.default_rng(0).standard_normal((rows, 1))
    return Series.of(torch.tensor(lfilter([1, passed_on - 1], [1, -1], shocks, axis=0)).float())


def test_feedback_narrows_later_steps_and_leaves_the_first_alone():
    history = noisy_walk(1, 10).history(torch.tensor([5]), 4)
    paths = random_walker(0.5).sample(history, 9, 20_000, stream(0))
    np.testing.assert_allclose(paths.var(0).flatten(), 1 + 0.25 * np.arange(9), rtol=0.04)


@pytest.mark.parametrize(
    ("passed_on", "rows", "expected"),
    [(0.6, 20_000, pytest.approx(0.6, abs=0.08)), (1.0, 20_000, 1.0), (0.6, 300, 1.0)],
)
def test_the_feedback_falls_only_on_evidence_and_to_the_true_share(passed_on, rows, expected):
    network = random_walker()
    network.calibrate(noisy_walk(passed_on, rows), 0)
    assert network.feedback.item() == expected


@pytest.mark.parametrize(
    ("fitted", "passed_on", "expected"),
    [(0.8, 0.6, pytest.approx(0.6, abs=0.08)), (0.8, 1.5, 1.0), (1.0, 0.6, 1.0)],
)
def test_learnt_rows_move_a_feedback_only_if_held_out_rows_lowered_it(fitted, passed_on, expected):
    network = random_walker()
    network.feedback.fill_(fitted)
    network.recalibrate(noisy_walk(passed_on, 20_000), 0)
    assert network.feedback.item() == expected
