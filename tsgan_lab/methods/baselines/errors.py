"""The distribution of a forecast's errors: quantiles for each lead, tied by a Gaussian copula."""

import torch
from torch import Tensor, nn
from torch.special import ndtr, ndtri

from tsgan_lab.randomness import normal

KNOTS = 13
KNOT_STEP = 0.45  # between the normal scores at which the quantile function is given
_FULL = 32  # columns whose correlations are all kept
_FACTORS = 8
_LEAST_ERRORS = 50


def knot_scores(like: Tensor) -> Tensor:
    return (torch.arange(KNOTS, device=like.device) - KNOTS // 2) * KNOT_STEP


def quantile_at(knots: Tensor, scores: Tensor) -> Tensor:
    """Knots [case, lead, knot] at normal scores [draw, case, lead]. The tails go on straight."""
    place = (scores / KNOT_STEP + KNOTS // 2).permute(1, 2, 0)
    below = place.detach().clamp(0, KNOTS - 2).long()
    slopes = knots.diff(dim=2).gather(2, below)
    return knots.gather(2, below).addcmul(slopes, place - below).permute(2, 0, 1)


class Errors(nn.Module):
    size: Tensor  # [group, lead], the mean absolute error
    knots: Tensor  # [group, knot], in units of `size`
    memory: Tensor  # [group, lead, lead], the Cholesky factor of the correlation over time
    loadings: Tensor  # [column, factor]: what the columns' errors share

    def __init__(self) -> None:
        super().__init__()
        for name in ("size", "knots", "memory", "loadings"):
            self.register_buffer(name, torch.zeros(0))

    def fit(self, errors: Tensor, independent: float) -> None:
        """From [origin, group, lead] with NaN for gaps, worth `independent` separate paths."""
        pooled = errors.flatten(0, 1)
        own = [
            each if (~each.isnan()).any(1).sum() >= _LEAST_ERRORS else pooled
            for each in errors.unbind(1)
        ]
        parts = zip(*(_fit_group(each, independent) for each in own), strict=True)
        self.size, self.knots, self.memory = map(torch.stack, parts)

    def fit_columns(self, errors: Tensor) -> None:
        """From [origin, column, lead], with the origins in order of time."""
        scores = _normal_scores(errors.transpose(0, 1).flatten(1)).nan_to_num().T
        if scores.shape[1] <= _FULL:
            seen = (scores != 0).float()
            correlation = _repaired(scores.T @ scores / (seen.T @ seen + 4))
            self.loadings = torch.linalg.cholesky(correlation).float()
            return
        # Directions from one half of the time count only for as much as the other half confirms.
        first, second = scores.chunk(2) if len(scores) > 1 else (scores, scores)
        strength = torch.zeros(min(_FACTORS, len(second)))
        for found, confirming in ((first, second), (second, first)):
            directions = _directions(found)[:, : len(strength)]
            strength += ((confirming @ directions).square().mean(0) - 1).clamp(min=0) / 2
        loadings = _directions(scores)[:, : len(strength)] * strength.sqrt()
        self.loadings = loadings / (loadings.norm(dim=1, keepdim=True) / 0.98).clamp(min=1)

    def shocks(
        self, draws: int, origins: int, columns: Tensor, steps: int, rng: torch.Generator
    ) -> Tensor:
        """[draw, origin × column, step], standard normal and correlated across `columns`."""
        loadings = self.loadings[columns]
        shared = loadings @ normal((draws, origins, loadings.shape[1], steps), loadings, rng)
        if len(self.loadings) > _FULL:
            own = (1 - loadings.square().sum(1, keepdim=True)).sqrt()
            shared.addcmul_(own, normal(shared.shape, shared, rng))
        return shared.flatten(1, 2)

    def remembered(self, shocks: Tensor, power: int = 1) -> Tensor:
        """Shocks [draw, case, step] summed into normal scores; with `power` 2, their variances."""
        steps = shocks.shape[2]
        memory = self.memory[:, :steps, :steps] ** power
        by_group = shocks.unflatten(1, (-1, len(memory)))
        return torch.einsum("dogs,gts->dogt", by_group, memory).flatten(1, 2)


def _fit_group(errors: Tensor, independent: float) -> tuple[Tensor, Tensor, Tensor]:
    seen, span = ~errors.isnan(), errors.shape[1]
    if seen.sum() < 2:
        return torch.ones(span), 1.25 * knot_scores(errors), torch.eye(span)
    # With few paths, neighbouring leads share their size.
    leads = torch.arange(span).log1p()
    kernel = (-0.5 * ((leads[:, None] - leads) / min(0.7, 2 / independent**0.5)) ** 2).exp() + 1e-20
    sizes = errors.abs().clamp(
        max=float(errors[seen][:: 1 + int(seen.sum()) // 100_000].abs().quantile(0.995))
    )
    size = (kernel @ sizes.nansum(0) / (kernel @ seen.sum(0).float())).clamp(min=1e-4)
    ordered = (errors / size)[seen].sort().values
    knots = ordered[(ndtr(knot_scores(errors)) * len(ordered)).long().clamp(max=len(ordered) - 1)]
    # The errors of a few paths understate the tails, and the uncertainty of the fit itself.
    doubt = 6 / (6 + independent)
    knots = ((1 - doubt) * knots + doubt * 1.25 * knot_scores(errors)) * (1 + doubt) ** 0.5

    scores = _normal_scores(errors.T).nan_to_num().T
    pairs = seen.T.float() @ seen.float()
    products = scores.T @ scores / pairs.clamp(min=1)
    spread = products.diagonal().clamp(min=1e-6).sqrt()
    measured = products / spread / spread[:, None]
    # Few paths show only how each lead follows the last: a Markov chain.
    decay = measured.diagonal(1).clamp(1e-4, 1 - 1e-6).log().cumsum(0)
    decay = torch.nn.functional.pad(decay, (1, 0))
    chain = (-(decay[:, None] - decay).abs()).exp()
    trust = min(len(errors), independent) / (min(len(errors), independent) + span / 4 + 4)
    return size, knots, torch.linalg.cholesky(_repaired(chain.lerp(measured, trust))).float()


def _normal_scores(values: Tensor) -> Tensor:
    """By rank along the last axis; NaN stays."""
    count = (~values.isnan()).sum(-1, keepdim=True)
    ranks = values.argsort(dim=-1, stable=True).argsort(-1)
    return ndtri((ranks + 0.5) / count.clamp(min=1)).where(~values.isnan(), torch.nan)


def _repaired(correlation: Tensor) -> Tensor:
    """The nearest that has a Cholesky factor, which estimates from different rows may lack."""
    spectrum, basis = torch.linalg.eigh(correlation.double().fill_diagonal_(1))
    mended = basis * spectrum.clamp(min=1e-5) @ basis.T
    spread = mended.diagonal().sqrt()
    return mended / spread / spread[:, None]


def _directions(scores: Tensor) -> Tensor:
    """[column, direction], strongest first. Through the rows' products, as columns may be many."""
    scores = scores[:: 1 + len(scores) // 512]
    basis = torch.linalg.eigh((scores @ scores.T).double())[1].flip(1)[:, :_FACTORS].float()
    return torch.nn.functional.normalize(scores.T @ basis, dim=0)
