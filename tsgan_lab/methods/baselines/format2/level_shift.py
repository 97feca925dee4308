"""A sudden shift of level in a history. The rows before it are moved to the new level."""

from dataclasses import dataclass

from torch import Tensor

_LEAST_ROWS = 8  # on either side
_LEAST_SIZE = 5.0  # in sds of the rows about their two levels
# The variance about the two levels, over that which white noise with the same changes would have.
# A random walk has far more, and its wandering is no shift.
_MOST_VARIANCE_RATIO = 2.0


@dataclass(frozen=True)
class LevelShift:
    size: Tensor  # [instance, 1]: the new level less the old; 0 for none
    age: Tensor  # [instance, 1]: the rows since the shift

    @classmethod
    def find(cls, values: Tensor, observed: Tensor) -> "LevelShift":
        """The single change point of least squares, in `values` [instance, lag], latest first.

        Of n centred values, the k latest sum to S. The two means then differ by
        d = S n / (k (n − k)), and the split explains a sum of squares of d S.
        """
        count = observed.sum(1, keepdim=True)
        mean = (values * observed).sum(1, keepdim=True) / count.clamp(min=1)
        values = (values - mean) * observed
        unit = values.abs().amax(1, keepdim=True).clamp(min=1e-30)  # so that no square overflows
        values /= unit
        after = observed.cumsum(1)
        before, sums = count - after, values.cumsum(1)
        enough = (after.minimum(before) - _LEAST_ROWS + 1).clamp_(0, 1)
        sizes = sums * count / (after * before).clamp_(min=1) * enough
        explained, split = (sizes * sums).max(1, keepdim=True)
        size = sizes.gather(1, split)

        variance = (values.square().sum(1, keepdim=True) - explained) / count.clamp(min=1)
        pairs = observed[:, 1:] * observed[:, :-1]
        changes = (values.diff(dim=1).square_() * pairs).sum(1, keepdim=True) - size.square() / 2
        twice_pairs = (2 * pairs.sum(1, keepdim=True)).clamp(min=1)
        steady = variance < _MOST_VARIANCE_RATIO * changes / twice_pairs
        large = size.square() > _LEAST_SIZE**2 * variance
        return cls(size * unit * (steady & large), split + 1.0)

    def removed_from(self, values: Tensor, observed: Tensor, offsets: Tensor) -> Tensor:
        """`values` [instance, offset], with `size` added to those from before the shift."""
        return values.addcmul((-offsets - self.age).clamp_(0, 1).mul_(observed), self.size)
