import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

import tsgan_lab
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.methods.forgan.networks import ForGANCritic, ForGANGenerator
from tsgan_lab.randomness import seeded, stream

SHAPE = Shape(columns=2, context=6, horizon=4)
VALUES = torch.randn(3, 9, 2, generator=stream(0))


@pytest.mark.parametrize("cell", ["gru", "lstm"])
def test_the_critics_shared_state_equals_reading_window_and_candidate_whole(cell):
    with seeded(0):
        critic = ForGANCritic(SHAPE, cell, 5, increments=False, head=0)
    candidates = torch.randn(2, 3, 4, 2, generator=stream(1))
    scores = critic.score(critic.encode(VALUES, 4), candidates)
    for position in range(4):
        whole = torch.cat([VALUES[:, : 6 + position], candidates[1, :, position, None]], 1)
        expected = critic.output(critic.reader.rnn(whole)[0][:, -1])[:, 0]
        torch.testing.assert_close(scores[1, :, position], expected)


@pytest.mark.parametrize("cell", ["gru", "lstm"])
@pytest.mark.parametrize("carry_state", [True, False])
def test_a_path_is_one_step_draws_fed_back(cell, carry_state):
    with seeded(0):
        generator = ForGANGenerator(SHAPE, cell, 5, 3, increments=True, carry_state=carry_state)
    history = Series.of(VALUES[0]).history(torch.tensor([6]), 6)
    rows, rng = history.values, stream(2)
    for _ in range(8):  # past the window's length
        state = generator.encode(rows if carry_state else rows[:, -6:], 1)
        rows = torch.cat([rows, generator.draw(state, 1, rng)[0]], 1)
    torch.testing.assert_close(generator.sample(history, 8, 1, stream(2))[0], rows[:, 6:])


@pytest.mark.parametrize("carry_state", [True, False])
@torch.no_grad()
def test_a_bounded_path_reads_its_rows_clipped_and_returns_them_whole(carry_state):
    with seeded(0):
        generator = ForGANGenerator(SHAPE, "gru", 5, 3, False, carry_state, bounded=True)
    generator.output.weight *= 30  # so that its draws leave the range
    train = torch.tensor([[-2.0, -0.1], [2.0, 0.1]])  # the second column's history is wider
    generator.initialise(Series.of(train))
    history = Series.of(VALUES[0]).history(torch.tensor([6, 8]), 6)
    read, drawn, rng = history.values, [], stream(2)
    lowest = torch.minimum(read.amin(1, keepdim=True), train[0])
    highest = torch.maximum(read.amax(1, keepdim=True), train[1])
    for _ in range(8):
        state = generator.encode(read if carry_state else read[:, -6:], 1)
        drawn.append(generator.draw(state, 1, rng)[0])
        read = torch.cat([read, drawn[-1].clamp(lowest, highest)], 1)
    assert (torch.cat(drawn, 1) != read[:, 6:]).any()
    torch.testing.assert_close(generator.sample(history, 8, 1, stream(2))[0], torch.cat(drawn, 1))


def test_bounds_are_refused_beside_conditions():
    with pytest.raises(TsganError, match="Set one of the two to false"):
        ForGANGenerator(SHAPE, "gru", 5, 3, False, False, conditions=True, bounded=True)


@pytest.mark.parametrize("name", ["forgan", "forgan_paper"])
@pytest.mark.slow
def test_it_learns_the_conditional_law_of_an_ar1_with_gaps(name):
    rng = np.random.default_rng(0)
    values = 50 + lfilter([1], [1, -0.7], rng.standard_normal(6000))
    values[rng.random(6000) < 0.03] = np.nan
    sizes = ["model.generator.hidden=8", "model.generator.noise=4", "model.critic.hidden=8"]
    training = ["data.context=4", "model.method.targets=8", "trainer.max_steps=400"]
    training += ["model.method.batch_size=64", "trainer.refit=never"]
    overrides = ["model.calibration=never", *sizes, *training]
    model = tsgan_lab.fit(pd.Series(values), name, 1, overrides=overrides)
    for last in (-2.0, 2.0):
        draws = model.forecast(pd.Series(50 + last * np.array([0.3, 0.5, 0.7, 1])), paths=2000)
        assert draws.samples.mean() == pytest.approx(50 + 0.7 * last, abs=0.3)
        assert draws.samples.std() == pytest.approx(1, abs=0.2)
