"""The network that gives each lead's quantiles, as a correction to the ridge's."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from tsgan_lab.methods.baselines.marginals import KNOTS, MEDIAN_KNOT
from tsgan_lab.methods.pathgan.format2.inputs import Conditioning, NetworkInputs

_LOG_STRETCH_BOUND = 4.0
_LEAST_GAP = 0.02  # between the ridge's knots: tied ones would leave nothing to stretch
_SLOW = 0.3  # on terms that sum many inputs, so that they learn at the pace of the others
# The input noise in training, relative to its level. The lags identify an instance most readily.
_ORIGIN_NOISE = {"regressors": 2.0, "statistics": 1.0}
_LEAD_NOISE = {"computed": 0.5}


class QuantileNetwork(nn.Module):
    """One MLP reads the origin, and modulates a second that runs at every lead (as in FiLM).

        o = silu(W · at_origin + column embedding)
        bias, gain, v = W (o + silu(W o))
        e(h) = silu(bias + (1 + gain) · (W · at_leads(h) + lead embedding(h)))
        shift, scale, gaps, gates = W (e + silu(W e))

        K(h, median)  = q(median) + shift + 0.3 (gates · experts(h) + v · lead direction(h))
        K(h, k + 1) − K(h, k) = (q(k + 1) − q(k)) · exp(scale + 0.3 w · statistics + gaps(k))

    The gaps stay positive, so quantiles never cross. The output layers start at 0, where K = q.
    """

    origin_noise: Tensor  # [input]
    lead_noise: Tensor  # [input]
    from_median: Tensor  # [gap, knot]: sums the gaps from the median outwards

    def __init__(self, inputs: NetworkInputs, span: int, hidden: int, dropout: float) -> None:
        super().__init__()
        trunk, self.dropout = 3 * hidden, dropout
        self.statistics = inputs.origin_layout["statistics"]
        self.outputs = [1, 1, KNOTS - 1, inputs.experts]  # shift, scale, gaps, gates
        self.origin_layer = nn.Linear(inputs.origin_layout.width, trunk)
        self.column_embedding = nn.Parameter(torch.zeros(inputs.group_size, trunk))
        self.origin_residual = nn.Linear(trunk, trunk)
        self.modulation = nn.Linear(trunk, 3 * hidden)
        self.lead_embedding = nn.Parameter(torch.zeros(2, span, hidden))  # and the lead direction
        self.lead_layer = nn.Linear(inputs.lead_layout.width, hidden)
        self.lead_residual = nn.Linear(hidden, hidden)
        self.head = nn.Linear(hidden, sum(self.outputs))
        self.scale_skip = nn.Linear(self.statistics.stop - self.statistics.start, 1, bias=False)
        for weights in (*self.head.parameters(), self.scale_skip.weight):
            nn.init.zeros_(weights)

        above = torch.ones(KNOTS - 1, KNOTS).triu(1)
        self.register_buffer("from_median", above - above[:, MEDIAN_KNOT, None], persistent=False)
        for name, layout, sizes in [
            ("origin_noise", inputs.origin_layout, _ORIGIN_NOISE),
            ("lead_noise", inputs.lead_layout, _LEAD_NOISE),
        ]:
            noise = torch.zeros(layout.width)
            for block, size in sizes.items():
                noise[layout[block]] = size
            self.register_buffer(name, noise, persistent=False)

    def forward(self, given: Conditioning, input_noise: float = 0.0) -> Tensor:
        """K [instance, lead, knot]. `input_noise` keeps training from memorising instances."""
        at_origin, at_leads = given.at_origin, given.at_leads
        if input_noise:
            at_origin = at_origin + input_noise * self.origin_noise * _unit_noise(at_origin)
            at_leads = at_leads + input_noise * self.lead_noise * _unit_noise(at_leads[:, :1])
        origin = silu(self.origin_layer(at_origin) + self.column_embedding[given.column])
        if self.training:  # dropout, at a fifth of the cost of torch's
            kept = (torch.rand_like(origin) + 1 - self.dropout).floor_()
            origin = origin * kept / (1 - self.dropout)
        bias, gain, v = self.modulation(origin + silu(self.origin_residual(origin))).chunk(3, 1)

        embedding, direction = self.lead_embedding.index_select(1, given.leads)
        lead = silu(bias[:, None].addcmul(self.lead_layer(at_leads) + embedding, 1 + gain[:, None]))
        outputs = self.head(lead + silu(self.lead_residual(lead))).float()
        shift, scale, gaps, gates = outputs.split(self.outputs, 2)

        mixture = (gates * given.experts).sum(2) + v @ direction.T
        skip = self.scale_skip(given.at_origin[:, self.statistics])[:, None]
        stretch = (scale + _SLOW * skip + gaps).clamp(-_LOG_STRETCH_BOUND, _LOG_STRETCH_BOUND).exp()
        median = given.ridge_knots[..., MEDIAN_KNOT, None] + shift + _SLOW * mixture[..., None]
        with torch.autocast(median.device.type, enabled=False):
            ridge_gaps = given.ridge_knots.diff(dim=2).clamp(min=_LEAST_GAP)
            return median + (ridge_gaps * stretch) @ self.from_median


def _unit_noise(like: Tensor) -> Tensor:
    """Of variance 1. Uniform noise is quicker to draw than normal."""
    return (torch.rand_like(like) - 0.5) * 12**0.5
