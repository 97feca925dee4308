from itertools import combinations

import pytest
import torch

from tests.running.small_runs import config_of, setup_of, small_config
from tsgan_lab.randomness import stream
from tsgan_lab.training.optimiser import Optimiser


@pytest.mark.parametrize("name", ["forgan", "forgan_paper"])
@torch.no_grad()
def test_the_losses_are_those_that_the_docstring_writes_out(hourly, name):
    method = setup_of(small_config(f"model={name}"), hourly(200, 2)).method

    def probability(real, rows):
        return method.critic.score(real.state_of(method.critic), rows[None]).sigmoid()

    real, x = method.real_and_fakes(4 if name == "forgan" else 1, stream(0))
    shift = real.inputs[:, -method.targets :] - x[1:].mean(0) if name == "forgan" else 0
    on_real, on_fake = probability(real, real.target + shift), probability(real, x[0] + shift)
    expected = -on_fake.log().mean()
    if name == "forgan":
        spread = sum((a - b).abs() for a, b in combinations(x, 2)) / (4 * 3)
        crps = (x - real.target).abs().mean(0) - spread
        expected = 0.3 * expected + (crps / method.series.step_size()).mean()
    torch.testing.assert_close(method.generator_terms(stream(0))["loss"], expected)
    expected = (-on_real.log() - (1 - on_fake).log()).mean()
    torch.testing.assert_close(method.critic_terms(stream(0))["loss"], expected)


def test_as_mtgans_rival_it_trains_on_mtgans_terms():
    rival, mtgan = (config_of(f"model={name}") for name in ("forgan_wide", "mtgan_paper"))
    assert rival["trainer"] == mtgan["trainer"]
    assert rival["model"]["generator"]["bounded"] == mtgan["model"]["generator"]["bounded"]
    ours, theirs = rival["model"]["method"], mtgan["model"]["method"]
    for key in ("batch_size", "targets", "critic_steps"):
        assert ours[key] == theirs[key]
    for key in ("optimiser", "critic_optimiser"):
        assert Optimiser(**ours[key]) == Optimiser(**theirs[key])
