"""A mixture of logistic distributions over a number's surprise e (cell.py).

Its parameters are [..., 3, component]: the weights' logits, the locations and the log scales.
"""

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor
from torch.nn.functional import logsigmoid

_LOG_SCALES = (-6.0, 2.0)  # wide enough for a near copy of another cell, and for no knowledge


def log_probability(parameters: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """log P(lower < e < upper) = log Σ_k w_k (σ(b_k) − σ(a_k)), for the standardised edges a, b.

    σ(b) − σ(a) = σ(b) σ(−a) (1 − e^(a − b)), which keeps its precision far out in a tail.
    """
    logits, locations, log_scales = parameters.unbind(-2)
    precision = torch.exp(-log_scales.clamp(*_LOG_SCALES))
    a, b = ((edge[..., None] - locations) * precision for edge in (lower, upper))
    mass = torch.log(-torch.expm1((lower - upper)[..., None] * precision))
    return torch.logsumexp(logits.log_softmax(-1) + logsigmoid(b) + logsigmoid(-a) + mass, -1)


def draw(parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[row], from [row, 3, component]."""
    chosen = choose(softmax(parameters[:, 0], axis=1), rng)
    _, location, log_scale = parameters[np.arange(len(chosen)), :, chosen].T
    return rng.logistic(location, np.exp(log_scale.clip(*_LOG_SCALES)))


def choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[row]: a column of `weights` [row, choice] for each row, in proportion to them."""
    running = weights.cumsum(1, dtype=float)
    return (running <= rng.random((len(weights), 1)) * running[:, -1:]).argmin(1)
