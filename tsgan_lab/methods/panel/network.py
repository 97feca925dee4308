"""The network that gives the distribution of each cell of a row, given the inputs before it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from tsgan_lab.methods.panel import mixture

# A mixture's outputs: for its logits, locations and log scales, a part that all three components
# share, and then one for each. It starts close to a standard normal.
_MIXTURE_START = torch.tensor([[0.0, 0.0, 0.3, 0.0], [0.0, -0.7, 0.0, 0.7], [-0.85, 0.0, 0.0, 0.0]])
# The lasso's weight on each of those outputs, and on a state's logit. They follow how much each
# gradient varies by chance, and were chosen by trial.
_MIXTURE_LASSO = torch.tensor([[1.0, 0.5, 0.5, 0.5], [1.0, 2.0, 2.0, 2.0], [1.5, 2.0, 2.0, 2.0]])
_STATE_LASSO = 0.25
_LASSO_KNEE = 0.2  # the penalty on a larger weight flattens, so that a clear effect keeps its size
_BIAS_GAIN = 4.0  # biases learn so many times faster than weights, as they have farther to go
_MAX_LOGIT = 25.0  # e^25 leaves room in float32 for sums and ratios


class Examples(NamedTuple):
    """Rows to learn from. A cell's states are: unchanged, a gap, and then each level or "new"."""

    inputs: Tensor  # [row, input], standardised
    allowed: Tensor  # [row, state]: the states that break no rule
    state: Tensor  # [row, cell]: the state that gives its value
    unchanged: Tensor  # [row, cell]: True if the state "unchanged" would give it too
    counted: Tensor  # [row, cell]: False for a rare level, which is not learnt
    edges: Tensor  # [row, cell, 2]: the interval of a number's surprise; else far apart


class CellNetwork(nn.Module):
    """For each cell j: outputs_j = x W_j + SiLU(x U_j + a_j) V_j + b_j.

    All cells are computed at once. Masks keep cell j from the inputs that come after it, and from
    the others' hidden units, as in MADE (Germain et al. 2015). A cell's outputs are the logits of
    its states, and the parameters of a mixture.

    Args:
        readable: [input, cell], True where the cell may read the input.
        penalised: [input, cell], the weight of the lasso on that connection.
        shares: For each cell and each of its states, the input that holds the share of the
            member's earlier rows in that state, or −1. A cell has one weight for all: its `habit`.
        hidden: The hidden units of each cell.
    """

    def __init__(
        self, readable: Tensor, penalised: Tensor, shares: list[list[int]], hidden: int
    ) -> None:
        super().__init__()
        inputs, cells = readable.shape
        each = torch.arange(cells)
        of_state = each.repeat_interleave(torch.tensor([len(s) for s in shares], dtype=torch.long))
        of_output = torch.cat([of_state, each.repeat_interleave(_MIXTURE_START.numel())])
        of_unit = each.repeat_interleave(hidden)

        def by_output(for_states: float, for_mixtures: Tensor) -> Tensor:
            return torch.cat(
                [torch.full(of_state.shape, for_states), for_mixtures.ravel().repeat(cells)]
            )

        self.cell_of_state = nn.Buffer(of_state, persistent=False)
        self.cell_of_output = nn.Buffer(of_output, persistent=False)
        self.cell_of_unit = nn.Buffer(of_unit, persistent=False)
        self.first_state = nn.Buffer(torch.searchsorted(of_state, each), persistent=False)
        self.state_to_cell = nn.Buffer((of_state[:, None] == each).float(), persistent=False)
        self.linear_mask = nn.Buffer(readable[:, of_output].float(), persistent=False)
        self.hidden_mask = nn.Buffer(readable[:, of_unit].float(), persistent=False)
        self.output_mask = nn.Buffer((of_unit[:, None] == of_output).float(), persistent=False)
        lasso = penalised[:, of_output] * by_output(_STATE_LASSO, _MIXTURE_LASSO)
        self.lasso = nn.Buffer(lasso, persistent=False)
        flat = torch.tensor([share for states in shares for share in states], dtype=torch.long)
        self.shares = nn.Buffer(flat, persistent=False)

        self.linear = nn.Parameter(torch.zeros(inputs, len(of_output)))  # W
        self.into_hidden = nn.Parameter(torch.randn(inputs, len(of_unit)) / (2 * inputs**0.5))  # U
        self.hidden_bias = nn.Parameter(torch.randn(len(of_unit)) / 2)  # a
        self.from_hidden = nn.Parameter(0.03 * torch.randn(len(of_unit), len(of_output)))  # V
        self.bias = nn.Parameter(by_output(0.0, _MIXTURE_START) / _BIAS_GAIN)  # b
        self.habit = nn.Parameter(torch.zeros(cells))

    @torch.no_grad()
    def start_at_base_rates(self, examples: Examples) -> None:
        state = torch.where(examples.unchanged, self.first_state, examples.state)
        counts = state[examples.counted].bincount(minlength=len(self.shares))
        rates = (counts + 0.1) / (examples.allowed.sum(0) + 1)  # an unseen state stays possible
        self.bias[: len(rates)] = rates.log() / _BIAS_GAIN

    def forward(self, inputs: Tensor, cell: int | None = None) -> tuple[Tensor, Tensor]:
        """The states' weights [row, state] and the mixtures [row, cell, 3, component].

        With `cell`, they are computed for that cell alone.
        """
        outputs, units, states = (
            slice(None) if cell is None else owner == cell
            for owner in (self.cell_of_output, self.cell_of_unit, self.cell_of_state)
        )
        into_hidden = self.into_hidden[:, units] * self.hidden_mask[:, units]
        from_hidden = self.from_hidden[units][:, outputs] * self.output_mask[units][:, outputs]
        linear = self.linear[:, outputs] * self.linear_mask[:, outputs]
        hidden = nn.functional.silu(inputs @ into_hidden + self.hidden_bias[units])
        result = (inputs @ linear + hidden @ from_hidden).float() + _BIAS_GAIN * self.bias[outputs]
        shares = self.shares[states]
        habits = self.habit[self.cell_of_state[states]] * (shares >= 0) * inputs[:, shares.clamp(0)]
        logits = (result[:, : len(shares)] + habits).clamp(-_MAX_LOGIT, _MAX_LOGIT)
        parts = result[:, len(shares) :].unflatten(1, (-1, *_MIXTURE_START.shape))
        return logits.exp(), parts[..., :1] + parts[..., 1:]

    def log_likelihood(self, examples: Examples) -> Tensor:
        """[row, cell]: log of (w_unchanged · [x = previous] + w_state · P(edges)) / Σ allowed w."""
        weights, mixtures = self(examples.inputs)
        weights = weights * examples.allowed + 1e-20  # so that every log is finite
        within = mixture.log_probability(mixtures, *examples.edges.unbind(-1))
        changed = weights.gather(1, examples.state).log() + within
        stayed = weights[:, self.first_state].log().masked_fill(~examples.unchanged, -1e4)
        with torch.autocast(weights.device.type, enabled=False):
            total = weights @ self.state_to_cell
        return (torch.logaddexp(changed, stayed) - total.log()) * examples.counted

    def penalty(self, lasso: float, ridge: float, rows: int) -> Tensor:
        """lasso / √rows · Σ k log(1 + |W| / k) + ridge · inputs / rows · (ΣU² + ΣV²); k is a knee.

        The gradient of a linear weight that does nothing is about 1 / √rows by chance, so the lasso
        holds it at 0 in a table of any size. The ridge is a normal prior whose variance falls with
        the inputs: it switches the hidden units off in a small table, and lets them in a large one.
        """
        linear = _LASSO_KNEE * torch.log1p(self.linear.abs() / _LASSO_KNEE) * self.lasso
        hidden = self.into_hidden.square().sum() + self.from_hidden.square().sum()
        return lasso / rows**0.5 * linear.sum() + ridge * len(self.linear) / rows * hidden
