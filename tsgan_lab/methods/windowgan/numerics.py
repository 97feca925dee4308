"""Masked means and small linear algebra, for the parts that are fitted in closed form."""

import inspect

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import last_true

_LINEAR_RANGE = 3.0  # of `soft_clip`; standardised values seldom leave it


class FittedBuffers(nn.Module):
    """A module in which each attribute annotated as `Tensor` is a buffer, empty until `fit`."""

    def __init__(self) -> None:
        super().__init__()
        for name, kind in inspect.get_annotations(type(self)).items():
            if kind is Tensor:
                self.register_buffer(name, torch.zeros(0))


def group_sums(values: Tensor, groups: Tensor, count: int) -> Tensor:
    """Sum values […, column] by their groups […], numbered below `count`: [group, column]."""
    flat = values.flatten(0, -2)
    return flat.new_zeros(count, flat.shape[1]).index_add_(0, groups.flatten(), flat)


def group_means(
    values: Tensor,
    observed: Tensor,
    groups: Tensor,
    count: int,
    prior_count: float = 1e-9,
    prior: Tensor | float = 0.0,
) -> Tensor:
    """[group, column]: (Σ observed values + prior_count · prior) / (their number + prior_count).

    A tiny `prior_count` only gives an empty group its `prior`.
    """
    sums = group_sums(torch.where(observed, values, 0.0), groups, count)
    counts = group_sums(observed.to(values.dtype), groups, count)
    return (sums + prior_count * prior) / (counts + prior_count)


def observed_mean(values: Tensor, observed: Tensor, dim: int | tuple[int, ...]) -> Tensor:
    """The mean of the observed values along `dim`, or 0 if there are none."""
    return torch.where(observed, values, 0.0).sum(dim) / observed.sum(dim).clamp(min=1)


def interpolate(values: Tensor, known: Tensor) -> Tensor:
    """Join the known cells of […, row, column] by lines. An unknown first or last row is 0."""
    count = values.shape[-2]
    before = last_true(known).clamp(min=0)
    after = count - 1 - last_true(known.flip(-2)).clamp(min=0).flip(-2)
    rows, values = torch.arange(count, device=values.device)[:, None], values * known
    fraction = (rows - before) / (after - before).clamp(min=1)
    return values.gather(-2, before).lerp(values.gather(-2, after), fraction)


def ridge(inputs: Tensor, targets: Tensor, strength: float) -> Tensor:
    """Weights [input, target] = (XᵀX + strength · diag(XᵀX))⁻¹ XᵀY."""
    inputs, targets = inputs.double(), targets.double()
    gram = inputs.T @ inputs
    penalty = torch.diag(strength * gram.diagonal() + 1e-12)
    return torch.linalg.solve(gram + penalty, inputs.T @ targets).float()


def ridge_with_intercept(inputs: Tensor, targets: Tensor, strength: float) -> Tensor:
    """Weights [1 + input, target] for `affine`: an intercept that is not shrunk, then slopes."""
    slopes = ridge(inputs - inputs.mean(0), targets - targets.mean(0), strength)
    return torch.cat([(targets - inputs @ slopes).mean(0, keepdim=True), slopes])


def affine(inputs: Tensor, weights: Tensor) -> Tensor:
    """[…, target]: the intercept weights[0], plus inputs […, input] times the slopes."""
    return weights[0] + inputs @ weights[1:]


def matrix_power(covariance: Tensor, power: float) -> Tensor:
    """V Λ^power Vᵀ of symmetric matrices […, n, n]. Eigenvalues are kept just above zero."""
    eigenvalues, vectors = torch.linalg.eigh(covariance.double())
    eigenvalues = eigenvalues.maximum(1e-10 * eigenvalues[..., -1:]).clamp(min=1e-30)
    return ((vectors * eigenvalues[..., None, :] ** power) @ vectors.mT).float()


def most_correlated(values: Tensor, count: int) -> Tensor:
    """[column, partner]: up to `count` other columns of [row, column], by |correlation|."""
    centred = values - values.mean(0)
    unit = centred / centred.norm(dim=0).clamp(min=1e-20)
    correlations = (unit.T @ unit).abs().fill_diagonal_(-1)
    return correlations.topk(min(count, values.shape[1] - 1)).indices


def soft_clip(values: Tensor) -> Tensor:
    """x for |x| ≤ 3, and sign(x) · (3 + log(1 + |x| − 3)) beyond."""
    inner = values.clamp(-_LINEAR_RANGE, _LINEAR_RANGE)
    beyond = values - inner
    return inner + beyond.sign() * beyond.abs().log1p()


def categorical(weights: Tensor, uniforms: Tensor) -> Tensor:
    """Categories […] in proportion to `weights` […, category], by inverting their CDF."""
    cdf = weights.cumsum(-1)
    return (cdf < uniforms[..., None] * cdf[..., -1:]).sum(-1).clamp(max=weights.shape[-1] - 1)
