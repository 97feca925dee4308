import pytest
import scoringrules
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as bce

from tsgan_lab.errors import TsganError
from tsgan_lab.losses.adversarial import critic_loss, generator_loss
from tsgan_lab.losses.objective import Objective
from tsgan_lab.losses.penalty import gradient_penalty
from tsgan_lab.losses.proper import fair_crps
from tsgan_lab.randomness import stream

REAL, FAKE = torch.randn(2, 50, generator=stream(0))


def test_the_log_losses_are_cross_entropies():
    ones, zeros = torch.ones(50), torch.zeros(50)
    for kind in ("non_saturating", "minimax"):
        expected = bce(REAL, ones) + bce(FAKE, zeros)
        torch.testing.assert_close(critic_loss(kind, REAL, FAKE).mean(), expected)
    torch.testing.assert_close(generator_loss("non_saturating", FAKE).mean(), bce(FAKE, ones))
    torch.testing.assert_close(generator_loss("minimax", FAKE).mean(), -bce(FAKE, zeros))


def test_least_squares_is_least_at_the_labels_and_wasserstein_is_the_gap():
    one = torch.tensor(1.0)
    assert critic_loss("least_squares", one, -one) == 0 < critic_loss("least_squares", one, 0 * one)
    assert generator_loss("least_squares", 0 * one) == 0 < generator_loss("least_squares", -one)
    assert critic_loss("wasserstein", 3 * one, one) == -2
    assert generator_loss("wasserstein", one) == -1


def test_the_penalty_of_a_linear_critic_follows_from_its_norm():
    weights = torch.tensor([[3.0, 0.0], [0.0, 4.0]], requires_grad=True)
    real, fake = torch.randn(2, 7, 2, 2, generator=stream(1))
    penalty = gradient_penalty(lambda x: (x * weights).sum((1, 2)), real, fake, 2, stream(2))
    torch.testing.assert_close(penalty, torch.full((7,), (5.0 - 1) ** 2))
    penalty.mean().backward()
    torch.testing.assert_close(weights.grad, 2 * (5 - 1) * weights.detach() / 5)


def test_the_training_crps_matches_scoringrules():
    draws = torch.randn(5, 50, generator=stream(3))
    theirs = scoringrules.crps_ensemble(
        REAL.numpy(), draws.T.numpy(), estimator="fair", backend="numpy"
    )
    assert fair_crps(draws, REAL).numpy() == pytest.approx(theirs, abs=1e-6)


def test_terms_are_weighted_and_masked_examples_do_not_count():
    objective = Objective("wasserstein", adversarial_weight=0.5, crps_weight=2.0)
    scores, mask = torch.tensor([4.0, 1e9]), torch.tensor([True, False])
    assert objective.generator_terms(scores, torch.tensor(3.0), mask)["loss"] == -2 + 6


def test_the_relativistic_loss_is_the_cross_entropy_of_each_pairs_order():
    objective = Objective("relativistic")
    critic = critic_loss("relativistic", REAL, FAKE).mean()
    generator = objective.generator_terms(FAKE, None, real_scores=REAL)["loss"]
    torch.testing.assert_close(critic, bce(REAL - FAKE, torch.ones(50)))
    torch.testing.assert_close(generator, bce(FAKE - REAL, torch.ones(50)))
    with pytest.raises(TsganError, match="real_scores"):
        objective.generator_terms(FAKE, None)


def test_r1_and_r2_of_a_quadratic_critic_are_the_examples_squared_lengths():
    real, fake = torch.randn(2, 7, 3, generator=stream(1))
    objective = Objective("relativistic", r1_r2_weight=0.5)
    terms = objective.critic_terms(lambda x: x.square().sum(-1) / 2, real, fake, 1, stream(2))
    lengths = real.square().sum(-1), fake.square().sum(-1)
    torch.testing.assert_close(terms["r1_r2"], (lengths[0] + lengths[1]).mean() / 2)
    pairing = bce((lengths[0] - lengths[1]) / 2, torch.ones(7))
    torch.testing.assert_close(terms["loss"], pairing + 0.5 * terms["r1_r2"])


def test_the_critics_scores_are_its_mean_logits_on_the_examples_that_count():
    real, fake = torch.tensor([[1.0], [3.0], [50.0]]), torch.tensor([[-2.0], [0.0], [50.0]])
    mask = torch.tensor([True, True, False])
    terms = Objective("wasserstein").critic_terms(
        lambda x: x[..., 0], real, fake, 1, stream(), mask
    )
    assert (terms["score_real"], terms["score_fake"], terms["loss"]) == (2, -1, -3)


def test_the_energy_score_matches_scoringrules_on_the_observed_cells():
    draws, target = torch.randn(6, 9, 5, generator=stream(3)).split([5, 1])
    mask = torch.tensor([True, True, False, True, True])
    theirs = scoringrules.es_ensemble(
        target[0][:, mask].numpy(),
        draws[..., mask].transpose(0, 1).numpy(),
        estimator="fair",
        backend="numpy",
    )
    ours = Objective(proper="energy").proper_score(draws, target[0], mask)
    assert float(ours) == pytest.approx(theirs.mean() / 2, abs=1e-6)
