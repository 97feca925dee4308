"""Small tools for the parts that are fitted in closed form."""

import inspect

import torch
from torch import Tensor, nn


class Tables(nn.Module):
    """Each attribute annotated as a `Tensor` is a buffer, which `fit` gives its size."""

    def __init__(self) -> None:
        super().__init__()
        for name, kind in inspect.get_annotations(type(self)).items():
            if kind is Tensor:
                self.register_buffer(name, torch.zeros(0))


def group_sums(values: Tensor, groups: Tensor, count: int) -> Tensor:
    """values […, column] summed by their groups […] → [group, column]."""
    flat = values.flatten(0, -2)
    return flat.new_zeros(count, flat.shape[1]).index_add_(0, groups.flatten(), flat)


def group_means(
    values: Tensor,
    seen: Tensor,
    groups: Tensor,
    count: int,
    doubt: float = 1e-9,
    prior: Tensor | float = 0.0,
) -> Tensor:
    """Means of the `seen` cells, as if each group held `doubt` more cells worth `prior`."""
    sums = group_sums(torch.where(seen, values, 0.0), groups, count)
    return (sums + doubt * prior) / (group_sums(seen.to(values.dtype), groups, count) + doubt)


def seen_mean(values: Tensor, seen: Tensor, dim: int | tuple[int, ...]) -> Tensor:
    return torch.where(seen, values, 0.0).sum(dim) / seen.sum(dim).clamp(min=1)


def ridge(inputs: Tensor, targets: Tensor, strength: float) -> Tensor:
    """Weights [input, target]. `strength` is relative to each input's sum of squares."""
    inputs, targets = inputs.double(), targets.double()
    gram = inputs.T @ inputs
    penalty = torch.diag(strength * gram.diagonal() + 1e-12)
    return torch.linalg.solve(gram + penalty, inputs.T @ targets).float()


def matrix_power(covariance: Tensor, power: float) -> Tensor:
    """Of symmetric matrices […, n, n]. Directions without variance are given a trace of it."""
    sizes, axes = torch.linalg.eigh(covariance.double())
    sizes = sizes.maximum(1e-10 * sizes[..., -1:]).clamp(min=1e-30)
    return ((axes * sizes[..., None, :] ** power) @ axes.mT).float()


def likeness(values: Tensor) -> Tensor:
    """Absolute correlations between the columns of [row, column], with -1 on the diagonal."""
    centred = values - values.mean(0)
    unit = centred / centred.norm(dim=0).clamp(min=1e-20)
    return (unit.T @ unit).abs().fill_diagonal_(-1)


def squash(values: Tensor, straight: float = 3.0) -> Tensor:
    """About the identity up to `straight`, and a logarithm beyond."""
    inner = values.clamp(-straight, straight)
    beyond = values - inner
    return inner + beyond.sign() * beyond.abs().log1p()


def choose(chances: Tensor, draws: Tensor) -> Tensor:
    """The choices […] that uniform `draws` make among unnormalised `chances` […, choice]."""
    total = chances.cumsum(-1)
    return (total < draws[..., None] * total[..., -1:]).sum(-1).clamp(max=chances.shape[-1] - 1)
