import math

import pytest
import torch

from tsgan_lab.data.windows import Shape
from tsgan_lab.methods.sdegan.euler import euler
from tsgan_lab.methods.sdegan.networks import NeuralCDE, NeuralSDE
from tsgan_lab.randomness import seeded, stream


def test_geometric_brownian_motion_converges_to_its_closed_form_at_order_one_half():
    fine = torch.randn(2000, 256, 1, generator=stream(0), dtype=torch.float64) / 16
    exact = torch.exp(0.3 - 0.8**2 / 2 + 0.8 * fine.sum(1))

    def error(steps):
        increments = fine.view(2000, steps, -1, 1).sum(2)
        start = torch.ones_like(exact)
        paths = euler(lambda t, x: (0.3 * x, 0.8 * x[..., None]), start, increments, 1 / steps)
        return (paths[:, -1] - exact).abs().mean()

    assert error(256) < 0.04
    assert math.log(error(16) / error(256), 16) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("steps", [6, 14])
def test_generator_matches_torchsde_on_the_same_increments(steps):
    torchsde = pytest.importorskip("torchsde")
    with seeded(0):
        generator = NeuralSDE(Shape(2, 4, steps), conditional=False).double()
        initial = torch.randn(8, 5).double()

    class Equation:
        noise_type, sde_type = "general", "ito"

        def f_and_g(self, time, state):
            return generator.field(float(time), state)

    step = min(1.0, 7 / steps)
    times = torch.arange(steps + 1).double() * step
    motion = torchsde.BrownianInterval(0, times[-1], (8, 3), dtype=torch.float64, entropy=1)
    increments = torch.stack([motion(time, time + step) for time in times[:-1]], 1)
    start = generator.initial(initial)
    states = torchsde.sdeint(Equation(), start, times, motion, method="euler", dt=step)
    theirs = generator.readout(states).transpose(0, 1)
    torch.testing.assert_close(generator.solve(initial, increments / step**0.5), theirs)


def test_critic_and_its_gradient_match_torchcde():
    torchcde = pytest.importorskip("torchcde")
    with seeded(0):
        critic = NeuralCDE(Shape(2, 4, 7)).double()
        paths = torch.randn(8, 7, 2).double().requires_grad_()

    def field(time, state):
        drift, diffusion = critic.field(float(time), state)
        return torch.cat([drift[..., None], diffusion], -1)

    times = torch.arange(7.0).double()
    control = torchcde.LinearInterpolation(torch.cat([times.expand(8, 7)[..., None], paths], -1))
    # At a knot torchcde takes the slope of the piece before it, unless it is nudged forward.
    options = {"step_size": 1.0, "perturb": True}
    start = critic.initial(paths[:, 0])
    states = torchcde.cdeint(
        control, field, start, control.interval, adjoint=False, method="euler", options=options
    )
    ours, theirs = critic(paths), critic.readout(states[:, -1])[:, 0]
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(s.sum(), paths) for s in (ours, theirs)))
