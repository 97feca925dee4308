"""Stretches of the data that are alike, and the order in which a long run may visit them."""

import torch
from torch import Tensor

from tsgan_lab.data.clock import MONTHS
from tsgan_lab.methods.windowgan.fitting import Tables, group_means, group_sums, seen_mean

MOST_REGIMES = 64
STAY = 6  # blocks between two chances to change regime, on average
_HOPS = 16  # Metropolis proposals at each chance


def describe(rest: Tensor, seen: Tensor, there: Tensor) -> Tensor:
    """Pieces [piece, row, column] → their levels, spreads, move sizes and shares of spells."""
    level = seen_mean(rest, seen, 1)
    pairs = seen[:, 1:] & seen[:, :-1]
    spread = seen_mean((rest - level[:, None]).abs(), seen, 1)
    moves = seen_mean(rest.diff(dim=1).abs(), pairs, 1)
    traits = torch.cat([level, (spread + 1e-5).log(), (moves + 1e-5).log()], 1)
    traits = torch.where(pairs.any(1).repeat(1, 3), traits, torch.nan)
    return torch.cat([traits, seen_mean((~seen).float(), there, 1)], 1)


class Regimes(Tables):
    """k-means of the pieces' traits. Each regime is an average over several pieces."""

    moments: Tensor  # [2, trait]: the mean, and the unit in which distances are taken
    centres: Tensor  # [regime, trait]
    by_era: Tensor  # [era, regime]: shares in each part of the data's period
    moves: Tensor  # [month, regime, regime]: chances of the next regime
    leanings: Tensor  # [1 + attribute, regime]: log odds, the first row being the intercept

    def __len__(self) -> int:
        return len(self.centres)

    def fit(self, traits: Tensor, follows: Tensor, least: int, rng: torch.Generator) -> Tensor:
        """Each piece's regime. `follows` [piece] is False for the first piece of a series."""
        mean = traits.nanmean(0).nan_to_num()
        filled = torch.where(traits.isnan(), mean, traits)
        # In units of the usual change between neighbours, lasting traits count most.
        apart = (follows[2:] & follows[1:-1])[:, None]
        change = seen_mean((filled[2:] - filled[:-2]).square(), apart, 0).sqrt()
        unit = torch.where(change > 0, change, filled.std(0, correction=0))
        unit[3 * len(unit) // 4 :].clamp_(min=0.2)
        self.moments = torch.stack([mean, unit.clamp(min=1e-4)])
        points = self._points(traits)
        self.centres = _k_means(points, min(MOST_REGIMES, max(1, len(points) // least)), least, rng)
        return self.nearest(traits)

    def nearest(self, traits: Tensor) -> Tensor:
        known = ~traits.isnan()
        points = self._points(traits)
        distances = known.float() @ self.centres.square().T - 2 * points @ self.centres.T
        return distances.argmin(1)

    def fit_order(
        self, labels: Tensor, levels: Tensor, follows: Tensor, months: Tensor, attributes: Tensor
    ) -> None:
        """From each piece's regime, level, month and attributes."""
        count = len(self)
        hits = torch.nn.functional.one_hot(labels, count).float()
        eras = torch.arange(len(labels)) * count // len(labels)
        self.by_era = group_sums(hits, eras, count)
        shares = hits.mean(0)
        by_month = group_sums(hits, months, MONTHS)
        by_month = by_month + 0.25 * (by_month.roll(1, 0) + by_month.roll(-1, 0)) + 0.5 * shares
        by_month /= by_month.sum(1, keepdim=True)
        self.moves = _metropolis(by_month, labels, levels, follows)
        self.leanings = _softmax_regression(attributes, labels, count)

    def shares(self, places: Tensor, attributes: Tensor | None) -> Tensor:
        """[window, regime], for windows at `places` from 0 to 1, or for a collection's members."""
        if attributes is not None:
            return (self.leanings[0] + attributes @ self.leanings[1:]).softmax(-1)
        return self.by_era[(places * len(self)).long().clamp(0, len(self) - 1)]

    def _points(self, traits: Tensor) -> Tensor:
        return ((traits - self.moments[0]) / self.moments[1]).nan_to_num(0.0)


def _k_means(points: Tensor, count: int, least: int, rng: torch.Generator) -> Tensor:
    """Centres with at least half of `least` points each, so that none stands for a single piece."""
    centres = points[torch.randperm(len(points), generator=rng)[:count]]
    everywhere = torch.ones_like(points, dtype=torch.bool)
    for sweep in range(20 + count):
        labels = torch.cdist(points, centres).argmin(1)
        sizes = labels.bincount(minlength=len(centres))
        centres = group_means(points, everywhere, labels, len(centres))
        if sweep >= 15:
            if len(centres) == 1 or 2 * sizes.min() >= least:
                break
            centres = centres[torch.arange(len(centres)) != sizes.argmin()]
    return centres


def _metropolis(shares: Tensor, labels: Tensor, levels: Tensor, follows: Tensor) -> Tensor:
    """Chains that keep each month's `shares`, and move the level as far as the data's own does."""
    count = shares.shape[1]
    series = (~follows).cumsum(0)
    same = (series[STAY:] == series[:-STAY])[:, None]
    if not same.any():
        return torch.eye(count).repeat(MONTHS, 1, 1)
    usual = seen_mean((levels[STAY:] - levels[:-STAY]).square(), same, 0)
    centres = group_means(levels, torch.ones_like(levels, dtype=torch.bool), labels, count)
    centres = centres / usual.sqrt().clamp(min=1e-6)
    distances = torch.cdist(centres, centres).square() / levels.shape[1]
    for reach in torch.logspace(2, -2, 25):
        chances = shares[:, None] * (-distances / reach).exp()
        chances += torch.diag_embed(1 - chances.sum(2))
        chances = torch.linalg.matrix_power(chances, _HOPS)
        if (shares[..., None] * chances * distances).sum() / MONTHS <= 1:
            break
    return chances.clamp(min=0)


def _softmax_regression(attributes: Tensor, labels: Tensor, count: int) -> Tensor:
    inputs = torch.nn.functional.pad(attributes, (1, 0), value=1.0)
    weights = torch.zeros(inputs.shape[1], count)
    weights[0] = (labels.bincount(minlength=count) + 1e-3).log()
    if attributes.shape[1] == 0:
        return weights
    optimiser = torch.optim.LBFGS(
        [weights.requires_grad_()], max_iter=100, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        misfit = torch.nn.functional.cross_entropy(inputs @ weights, labels)
        total = misfit + 0.01 * weights[1:].square().sum() / len(labels)
        total.backward()
        return total

    optimiser.step(loss)
    return weights.detach()
