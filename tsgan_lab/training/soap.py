"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each weight matrix's gradients.

The rows of a smooth series are nearly equal, and what a forecast needs lies in their differences.
Adam scales each weight alone, and so learns those directions very slowly.

For a gradient G [out, in], with Q₀ and Q₁ the eigenvectors of moving averages of G Gᵀ and Gᵀ G:

    M ← β₁ M + (1 − β₁) G
    V ← β₂ V + (1 − β₂) (Q₀ᵀ G Q₁)²
    W ← W − lr · Q₀ (Q₀ᵀ M Q₁ / (√V + ε)) Q₁ᵀ, with Adam's bias corrections of M and V.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

_REFRESH_EVERY = 10  # steps between updates of the eigenvectors, each a QR decomposition
_MAX_SIDE = 256  # a longer side of a matrix is not rotated, as its basis would cost too much
_EPSILON = 1e-8  # as in Adam
_RIDGE = 1e-7  # on moments of trace 1: it holds still a direction that no gradient has taken


class Soap(torch.optim.Optimizer):
    def __init__(
        self,
        parameters: Iterable[nn.Parameter],
        lr: float,
        betas: tuple[float, float],
        weight_decay: float = 0.0,
    ) -> None:
        super().__init__(parameters, {"lr": lr, "betas": betas, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else torch.enable_grad()(closure)()
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is None:
                    continue
                gradient = weights.grad.reshape(len(weights) if weights.ndim else 1, -1)
                with torch.autocast(gradient.device.type, enabled=False):
                    direction = _direction(self.state[weights], gradient, *group["betas"])
                if group["weight_decay"]:
                    weights.mul_(1 - group["lr"] * group["weight_decay"])
                weights.sub_(direction.reshape(weights.shape), alpha=group["lr"])
        return loss


def _direction(state: dict[str, Any], gradient: Tensor, beta1: float, beta2: float) -> Tensor:
    """The step per unit of learning rate. In `state`, `mean` is M, `square` V and `basis_*` Q."""
    axes = [axis for axis, size in enumerate(gradient.shape) if 1 < size <= _MAX_SIDE]
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        for axis in axes:
            rows = gradient.T if axis else gradient
            state[f"basis_{axis}"] = _first_basis(rows)
            state[f"moments_{axis}"] = rows.new_zeros(len(rows), len(rows))
    count = state["count"] = state["count"] + 1

    def rotated(matrix: Tensor, back: bool = False) -> Tensor:
        for axis in axes:
            basis = state[f"basis_{axis}"].T if back else state[f"basis_{axis}"]
            matrix = matrix @ basis if axis else basis.T @ matrix
        return matrix

    numerator = rotated(gradient)
    state["square"].lerp_(numerator.square(), 1 - beta2)
    if beta1:
        numerator = rotated(state["mean"].lerp_(gradient, 1 - beta1)) / (1 - beta1**count)
    denominator = (state["square"] / (1 - beta2**count)).sqrt_().add_(_EPSILON)
    direction = rotated(numerator / denominator, back=True)
    for axis in axes:
        rows = gradient.T if axis else gradient
        state[f"moments_{axis}"].addmm_(rows, rows.T, beta=beta2, alpha=1 - beta2)
        if count % _REFRESH_EVERY == 0:
            _refresh(state, axis)
    return direction


def _first_basis(rows: Tensor) -> Tensor:
    """The eigenvectors of rows rowsᵀ, largest first.

    Decompositions are taken on the CPU, since not every accelerator has them.
    """
    moments = (rows @ rows.T).cpu().nan_to_num(0, 0, 0)  # a run that diverges is stopped elsewhere
    return torch.linalg.svd(moments)[0].contiguous().to(rows.device)


def _refresh(state: dict[str, Any], axis: int) -> None:
    """One step of orthogonal iteration. The basis is sorted by eigenvalue, and V along with it."""
    basis = state[f"basis_{axis}"]
    moments = state[f"moments_{axis}"]
    stretched = torch.addmm(basis, moments / (moments.trace() + 1e-30), basis, beta=_RIDGE)
    order = (basis * stretched).sum(0).argsort(descending=True)
    state["square"] = state["square"].index_select(axis, order)
    state[f"basis_{axis}"] = torch.linalg.qr(stretched[:, order].cpu())[0].to(basis.device)
