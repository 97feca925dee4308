"""A sudden shift of level in a history. The rows before it are moved to the new level."""

from dataclasses import dataclass

from torch import Tensor

_LEAST_ROWS = 8  # on either side
_CLEAR = 5.0  # sds of the rows about their two levels
_MOST_WANDER = 2.0  # their variance over what their moves imply; a random walk has far more


@dataclass(frozen=True)
class Shift:
    size: Tensor  # [case, 1]; 0 for none
    since: Tensor  # [case, 1], in rows

    @classmethod
    def find(cls, values: Tensor, seen: Tensor) -> "Shift":
        """From [case, lag], latest first: the split into two levels that explains the most."""
        count = seen.sum(1, keepdim=True)
        values = (values - (values * seen).sum(1, keepdim=True) / count.clamp(min=1)) * seen
        unit = values.abs().amax(1, keepdim=True).clamp(min=1e-30)
        values /= unit
        after = seen.cumsum(1)
        before, sums = count - after, values.cumsum(1)
        enough = (after.minimum(before) - _LEAST_ROWS + 1).clamp_(0, 1)
        sizes = sums * count / (after * before).clamp_(min=1) * enough
        explained, place = (sizes * sums).max(1, keepdim=True)
        size = sizes.gather(1, place)
        variance = (values.square().sum(1, keepdim=True) - explained) / count.clamp(min=1)
        pairs = seen[:, 1:] * seen[:, :-1]
        moves = (values.diff(dim=1).square_() * pairs).sum(1, keepdim=True) - size.square() / 2
        steady = variance < _MOST_WANDER * moves / (2 * pairs.sum(1, keepdim=True)).clamp(min=1)
        return cls(size * unit * (steady & (size.square() > _CLEAR**2 * variance)), place + 1.0)

    def levelled(self, values: Tensor, seen: Tensor, offsets: Tensor) -> Tensor:
        return values.addcmul((-offsets - self.since).clamp_(0, 1).mul_(seen), self.size)
