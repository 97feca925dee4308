import numpy as np
import pytest
import torch

from tsgan_lab.data.sources.sim_panel import panel_correlation, simulate_panel
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.errors import TsganError
from tsgan_lab.inference.networks import CRITICS, GENERATORS
from tsgan_lab.randomness import stream

LAYERS = {"kernel": 3, "channels": 5, "hidden": 6, "skip_hidden": 2}
SHAPE = Shape(columns=3, context=12, horizon=6, seasons=(4, 28), train_rows=80)
NAMES = ["lstnet", "mtgan", "mtgan_scaled", "gru"]


def build(name, shape=SHAPE, registry=GENERATORS, **layers):
    torch.manual_seed(0)
    settings = {} if name == "gru" else {"layers": LAYERS | layers}
    return registry.build({"name": name, **settings}, "model.generator", shape).eval()


def perturbed(name):
    """A generator with every part switched on: some weights start at zero."""
    generator = build(name)
    generator.initialise(Series.of(torch.randn(80, 3)))
    for parameter in generator.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return generator


def history_of(values):
    series = Series.of(values.flatten(0, 1))
    return series.history(values.shape[1] * torch.arange(1, len(values) + 1), values.shape[1])


def fitted_to_panel(values):
    shape = Shape(values.shape[1], 54, 24, (24, 168), len(values))
    generator, train = build("mtgan_scaled", shape, activation="tanh"), Series.of(values)
    generator.initialise(train)
    return generator, train.history(torch.tensor([len(values)]), generator.context)


def standardised_panel(width, length):
    frame = simulate_panel(width, length)
    return torch.tensor(((frame - frame.mean()) / frame.std()).to_numpy(), dtype=torch.float32)


@pytest.mark.parametrize("name", NAMES)
def test_a_state_ignores_later_rows(name):
    generator = perturbed(name)
    values = torch.randn(2, generator.context + 4, 3)
    torch.testing.assert_close(
        generator.encode(values, 5)[:, :2], generator.encode(values[:, :-3], 2)
    )


@pytest.mark.parametrize("name", NAMES)
def test_sampling_equals_drawing_one_row_at_a_time(name):
    generator = perturbed(name)
    values = torch.randn(2, generator.context, 3)
    horizon, paths = generator.context + 3, 4
    sampled = generator.sample(history_of(values), horizon, paths, stream(0))

    grown, rng = values.repeat(paths, 1, 1), stream(0)
    for step in range(horizon):
        if name in ("lstnet", "mtgan"):  # the paper's sliding window
            state = generator.encode(grown[:, -generator.context :], 1)
        else:
            state = generator.encode(grown, step + 1)[:, -1:]
        grown = torch.cat([grown, generator.draw(state, 1, rng)[0]], dim=1)
    expected = grown[:, -horizon:].view(paths, 2, horizon, 3)
    torch.testing.assert_close(sampled, expected, atol=1e-4, rtol=1e-4)
    assert generator.point_forecast == torch.equal(sampled[0], sampled[1])


@pytest.mark.parametrize("bounded", [False, True])
@torch.no_grad()
def test_a_bounded_path_outlasts_a_highway_that_doubles_every_row(bounded):
    spec = {"name": "mtgan", "layers": LAYERS, "highway": 1, "bounded": bounded}
    generator = GENERATORS.build(spec, "model.generator", SHAPE).eval()
    generator.initialise(Series.of(torch.linspace(-1, 1, 240).view(80, 3)))
    generator.highway.weight.fill_(2)
    for weights in (generator.highway.bias, *generator.dense.parameters()):
        weights.zero_()
    generator.from_noise.weight.zero_()
    # The second history lies above the training rows, and sets its own limit.
    history = history_of(torch.tensor([0.25, 3.0])[:, None, None].expand(2, 12, 3))
    last = generator.sample(history, 20, 1, stream(0))[0, :, -1, 2]
    assert last.tolist() == ([2, 6] if bounded else [0.25 * 2**20, 3 * 2**20])


def test_lstnet_is_its_dense_layer_plus_a_highway_shared_by_the_columns():
    lstnet = build("lstnet")
    values = torch.randn(2, 24, 3)
    layers, window = lstnet.layers, values[:, -12:]
    channels = layers.convolution(window.mT).relu().mT
    states = [layers.gru(channels)[:, -1], layers.skip_gru(channels)[:, -4:].flatten(1)]
    expected = lstnet.dense(torch.cat(states, 1)) + lstnet.highway(values.flip(1).mT)[..., 0]
    torch.testing.assert_close(lstnet.encode(values, 1)[:, 0], expected)


@pytest.mark.parametrize(("kernel", "skip"), [(3, 4), (1, 1)])
def test_the_critic_equals_an_lstnet_that_reads_the_window_and_the_candidate(kernel, skip):
    critic = build("mtgan", registry=CRITICS, kernel=kernel, skip=skip)
    values, candidates = torch.randn(2, 14, 3), torch.randn(4, 2, 3, 3)
    scores = critic.score(critic.encode(values, 3), candidates)
    for draw, position in np.ndindex(4, 3):
        rows = torch.cat([values[:, : 12 + position], candidates[draw, :, position, None]], 1)
        linear = critic.highway(rows[:, -12:].mT).mean(1)
        features = critic.layers.recur(critic.layers.convolve(rows), 1)[0]
        expected = critic.dense(features[:, 0]) + linear
        torch.testing.assert_close(scores[draw, :, position], expected[:, 0])


@pytest.mark.parametrize("name", ["lstnet", "mtgan", "mtgan_scaled"])
def test_a_short_window_is_refused_with_the_smallest_that_works(name):
    with pytest.raises(TsganError, match=r"two skips of 144 .* data\.context=294"):
        build(name, Shape(2, 293, 6, (144, 1008)), kernel=6)
    generator = build(name, Shape(2, 144, 6, (144, 1008), context_given=False), kernel=6)
    assert generator.layers.window == 294  # a context that nobody asked for is lengthened
    paths = generator.sample(history_of(torch.randn(1, generator.context, 2)), 2, 3, stream(0))
    assert paths.shape == (3, 1, 2, 2)


def test_the_skip_is_the_shortest_season_unless_it_is_set():
    assert build("mtgan").layers.skip == 4
    assert build("mtgan", skip=2).layers.skip == 2
    assert build("mtgan", Shape(3, 12, 6)).layers.skip == 1


def test_the_scaled_generator_starts_with_the_panels_cross_correlation():
    generator, history = fitted_to_panel(standardised_panel(6, 4000))
    with torch.no_grad():
        paths = generator.sample(history, 3, 4000, stream(0))
    for step in (0, 2):
        correlation = np.corrcoef(paths[:, 0, step].T)
        assert correlation == pytest.approx(panel_correlation(6, 0.7), abs=0.07)


def test_the_scaled_generator_widens_only_the_column_that_moved_more():
    generator, history = fitted_to_panel(standardised_panel(2, 1000))
    restless = history_of(history.values * torch.tensor([4.0, 1.0]))
    calm, wide = (generator.sample(h, 1, 200, stream(0)).std(0) for h in (history, restless))
    assert (wide / calm)[0, 0, 0] > 2
    assert (wide / calm)[0, 0, 1].item() == pytest.approx(1)


def test_constant_repeated_and_gappy_columns_keep_their_nature_in_a_long_free_run():
    values = standardised_panel(4, 1000)
    values[:, 0] = 0
    values[:, 1] = values[:, 2]
    values[::3, 3] = torch.nan
    generator, history = fitted_to_panel(values)
    with torch.no_grad():
        paths = generator.sample(history, 600, 4, stream(0))
    assert paths[..., 0].abs().max() < 1e-2
    assert (paths[..., 1] - paths[..., 2]).abs().max() < 0.05
    assert 0.6 < paths[..., -200:, 1:].std() < 1.4
