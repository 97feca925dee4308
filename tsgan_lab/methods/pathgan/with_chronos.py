"""`model=pathgan_chronos`: PathGAN's paths, moved towards a pre-trained network's quantiles.

    x ← w · x + (1 − w) · Q(the rank of x among the paths)

Q is the network's quantile function for that step and column. So the two models' quantiles are
averaged, and the paths keep PathGAN's copula. PathGAN trains alone. Then both forecast some windows
of the validation rows, which gives w. A simulation is PathGAN's alone.
"""

from collections.abc import Callable, Iterator
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.inference.normal_scores import normal_quantile
from tsgan_lab.methods.baselines.chronos.marginals import ChronosMarginals
from tsgan_lab.methods.baselines.chronos.rolling_origins import RollingWindows
from tsgan_lab.methods.baselines.late_columns import rows_late
from tsgan_lab.methods.baselines.marginals import pinball_loss
from tsgan_lab.methods.baselines.ridge.fitting import CrossFit
from tsgan_lab.methods.baselines.shared_origins import end_of
from tsgan_lab.methods.pathgan.networks import PathGenerator
from tsgan_lab.randomness import stream

_PRIOR_WEIGHT, _PRIOR_SD = 0.35, 0.25  # of w, before any window; chosen by trial
_CANDIDATES = 21
# One window of one series takes the network almost half a second at its full context, so the
# budget is 24 of those. Many series share it, and shorter histories make it go further.
_LEAST_WINDOWS, _MOST_WINDOWS, _FULL_CONTEXT, _MOST_SERIES = 2, 24, 2048, 128
_ERRORS_A_PATH = 4  # a path's errors are worth about so many independent ones
_SERIES_A_PATH = 4  # series at one origin share shocks, so it takes this many to make a new path


@GENERATORS.register("pathgan_chronos")
class PathGANChronos(PathGenerator):
    """With the arguments of `PathGenerator` and of `Chronos`."""

    costly = True

    weight: Tensor  # w: [column of the group]; empty while PathGAN trains

    def __init__(
        self,
        shape: Shape,
        pretrained: str,
        context: PositiveInt,
        hidden: PositiveInt = 64,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1,
    ) -> None:
        super().__init__(shape, hidden, dropout)
        self.chronos = ChronosMarginals(shape, pretrained, context)
        self.context, self.reconciles = max(self.context, self.chronos.context), True
        self.register_buffer("weight", torch.zeros(0))

    def initialise(self, train: Series) -> CrossFit:
        self.chronos.fetch()  # so that a missing download shows before training
        return super().initialise(train)

    def reconcile(self, paths: Tensor, histories: Callable[[], Iterator[History]]) -> None:
        start, origins = 0, paths.shape[1]
        for history in histories() if len(self.weight) else ():
            stop = start + len(history.values) // origins * history.values.shape[2]
            self._blend_chunk(paths[:, :, : self.chronos.span, start:stop], history)
            start = stop
        super().reconcile(paths, histories)

    def _blend_chunk(self, paths: Tensor, history: History) -> None:
        """In place, on the columns of `paths` [path, origin, step, column] that `history` has."""
        count, origins, steps, _ = paths.shape
        instances = self.chronos.instances(history, steps)
        scores = normal_quantile((torch.arange(count) + 0.5) / count).tolist()
        theirs = self.chronos(instances, steps).quantiles.at_scores(*scores).permute(1, 2, 0)
        weight = self.weight[instances.columns % len(self.weight)]
        # The network reads a history that ends in gaps as it is. PathGAN draws across them without
        # its experts, so its weight falls with their length; and only it can forecast an empty one.
        gap = rows_late(history).flatten()
        weight = (weight / (1 + gap / self.marginals.span)).where(history.mask.any(1).flatten(), 1)
        # Ties are ranked at random, or the same paths would leave zero at every step.
        own = paths.permute(1, 3, 2, 0).flatten(0, 1)  # [instance, step, path]
        shuffle = torch.rand(own.shape, generator=stream(0)).argsort(2)
        ours, order = own.gather(2, shuffle).sort(dim=2, stable=True)
        blend = _blend(ours, theirs.to(ours), weight[:, None, None].to(ours))
        blend = torch.empty_like(blend).scatter_(2, shuffle.gather(2, order), blend)
        paths.copy_(blend.unflatten(0, (origins, -1)).permute(3, 0, 2, 1))

    def weigh_parts(self, series: Series, first: int) -> None:
        """Find the w that is most probable, if errors are Laplacian and its prior is Gaussian.

        On n independent errors it minimises n · log(the pinball loss) + ((w − prior) / sd)² / 2.
        """
        windows, size = self._windows(series, first), self.marginals.group_size
        candidates = torch.linspace(0, 1, _CANDIDATES)
        misfit = ((candidates - _PRIOR_WEIGHT) / _PRIOR_SD).square().expand(size, -1) / 2
        if not windows.truth.isnan().all():
            ours, theirs = (
                windows.quantiles(each, self.context).at_knots()
                for each in (self.marginals, self.chronos)
            )
            blends = _blend(ours, theirs, candidates[:, None, None, None])
            by_instance = pinball_loss(blends, windows.truth).nansum(2).T
            losses = windows.by_series(by_instance).nansum(0).view(-1, size, _CANDIDATES)
            # A large series counts for more, though not in proportion.
            losses = (losses / losses.mean(2, keepdim=True).sqrt()).nansum(0)
            losses = (losses / losses[:, :1]).log().nan_to_num(0, 0)
            paths = max(len(windows.inside), len(windows.truth) / size / _SERIES_A_PATH)
            # Each column of a group goes halfway to the others.
            misfit = misfit + _ERRORS_A_PATH * paths * (losses + losses.mean(0)) / 2
        self.weight = candidates[misfit.argmin(1)]

    def _windows(self, series: Series, first: int) -> RollingWindows:
        """As many as the budget allows. Neighbours overlap by at most half."""
        end = end_of(series)
        steps = max(1, min(self.marginals.span, end - first))
        count = max(0, min(_MOST_WINDOWS, 1 + 2 * (end - first - steps) // steps))
        affordable = _MOST_WINDOWS * _FULL_CONTEXT // min(end, self.chronos.context)
        most_series = min(_MOST_SERIES, max(1, affordable // _LEAST_WINDOWS))
        width = min(most_series, max(1, self.shape.members) * series.values.shape[1])
        count = min(count, affordable // width)
        return RollingWindows.of(
            series, first, count, steps, self.marginals.group_size, most_series
        )


def _blend(ours: Tensor, theirs: Tensor, weight: Tensor) -> Tensor:
    """Of rising quantiles [instance, lead, level]. The number that are exactly 0 is averaged too.

    Otherwise the blend would be zero only where both are.
    """
    zeros = [(each == 0).sum(2, keepdim=True) * (each[..., :1] == 0) for each in (ours, theirs)]
    is_zero = torch.arange(ours.shape[2]) + 0.5 < weight * zeros[0] + (1 - weight) * zeros[1]
    return (weight * ours + (1 - weight) * theirs).masked_fill(is_zero, 0)
