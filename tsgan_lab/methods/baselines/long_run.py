"""Keep paths like the data over many passes, by nudging them towards its climate.

Marginals are fitted to forecast one span from a true history. Fed their own draws, their small
biases add up, their seasonal shape wanders, and their volatility feeds on itself. So each later
pass is corrected, as far as the path so far has shown a need. With the climate's centre c(h):

    x(h) = median(h) + k · (Q(h, z) − median(h)) − max(0, 1 − k) · r(h) · (a(h) − ā)
           − w(h) · (g · a(h) + b)

    a(h)  = mean(h) − c(h), the anomaly that the marginals expect; ā is its mean over the pass.
    k     is steered so that the path moves as much within a pass as the data did. It scales the
          noise, and below 1 it also damps the shape that the path has come to repeat.
    g     grows once the path's latest anomalies are larger than the climate's. At g = ½ a random
          walk becomes an AR(1) with the climate's variance.
    b     grows with the path's mean anomaly so far, and so cancels the marginals' bias. The level
          that it aims at wanders as slowly and as far as the data's did, so that years differ.
    r(h)  is the width of Q at h, over its greatest in the pass. It is small where the history says
          much, so passes join without a seam, and 0 where a value is certain, as the sun at night.
    w(h)  ∝ r(h)², at most 1: the share of the climate's variance that a lead draws anew.

k starts at 1, and g and b at 0, so a forecast of a few spans is nearly the marginals' own. Last,
x is bounded by the climate's record, as in `tails.py`.

A steady trend is carried by the units: a path in the data's units is shift + size · x, and the
marginals read and draw x, which stays at the level of the origin. So their scaling stays right.
A series that is never negative grows in size, along a line; or shrinks, towards zero.

A constant whose value has no derivation was chosen by trial, on the series of the studies `wild`
and `ten_years`.
"""

from dataclasses import replace

import torch
from torch import Tensor, nn

from tsgan_lab.data.windows import History, Series, Shape
from tsgan_lab.methods.baselines.climate import SD_OVER_MEAN_DEVIATION, Climate, mean_move
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.marginals import MEDIAN_KNOT, Marginals, QuantileFunction
from tsgan_lab.methods.baselines.ridge.masked import nan_median
from tsgan_lab.methods.baselines.tails import BAND_SCORE, Record

_CHUNK_CELLS = 1_000_000  # of the training rows at a time, which bounds the memory
_OTHER_SIZE = 5.0  # a history that moves so many times more, or less, is another series
_LATEST_ROWS = 8  # their median shows where a history stands
_MEMORY = 16  # in passes: of the anomalies' size, and the prior count of the means behind k and b
_BIAS_GAIN = 2.0  # b over the mean anomaly; a bias of d sds a pass leaves about d / 2w
_NOISE_GAIN = 3.0  # an error of log k falls as the passes to the power of minus this
_NOISE_RANGE = (0.1, 3.0)  # of k
_MOST_MOVE = 4.0  # times the climate's; a larger one counts for no more
_MOST_DECAY = 3.0  # a size falls by at most e to this power over the rows of a history
_RECORD_MARGIN = 1.25  # values are bent from one margin inside the record to a quarter outside


class TrainingStatistics(nn.Module):
    """The record and the climate of each column of the training rows.

    A collection has only the record, of all members together. Each member's climate is that of its
    history, and so is that of any history which is unlike the training rows.
    """

    record: Tensor  # [column, field of `Record`]
    climate: Tensor  # [column, field of `Climate`]; empty for a collection

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.collection = shape.members > 0
        for name in ("record", "climate"):
            self.register_buffer(name, torch.zeros(0))

    def fit(self, train: Series, marginals: Marginals) -> None:
        """`marginals` must have been fitted."""
        size = max(1, _CHUNK_CELLS // len(train))
        chunks = train.values.where(train.mask, torch.nan).T.split(size)
        self.record = torch.cat([torch.cat(Record.of(values), 1) for values in chunks])
        if self.collection:
            return
        rows = torch.arange(len(train), device=train.values.device)
        instances = marginals.instances(train.history(rows[:1], marginals.context), len(train))
        climates = []
        for n, values in enumerate(chunks):
            profile = instances[n * size : (n + 1) * size].profile_at(rows)
            climates.append(Climate.of(values, profile, marginals.span, marginals.context))
        self.climate = torch.cat([torch.cat(climate, 1) for climate in climates])

    def record_for(self, history: History, columns: Tensor) -> Record:
        """For each instance: the record of the training rows and of its history together."""
        low = history.values.where(history.mask, torch.inf).amin(1).reshape(-1, 1)
        high = history.values.where(history.mask, -torch.inf).amax(1).reshape(-1, 1)
        return Record(*self.record[columns].split(1, 1)).including(low, high)

    def climate_for(self, history: History, instances: InstanceBatch, band: Tensor) -> Climate:
        """For each instance, given the 80 % `band` [2, instance, span] of its first pass."""
        values = history.values.where(history.mask, torch.nan).mT.flatten(0, 1)
        offsets = torch.arange(-values.shape[1], 0, device=values.device)
        profile = instances.profile_at(offsets)
        own = Climate.of(values, profile, band.shape[2], len(offsets))
        # A short or still history shows too little: it gets at least half of the first pass's sd.
        least = (band[1] - band[0]).mean(1, keepdim=True) / (4 * BAND_SCORE)
        climate = own._replace(spread=own.spread.maximum(least), move=own.move.maximum(least))
        if not self.collection:
            trained = self.climate[instances.columns]
            ratio = climate.move / Climate(*trained.split(1, 1)).move
            alike = (ratio < _OTHER_SIZE) & (ratio > 1 / _OTHER_SIZE)
            climate = Climate(*trained.where(alike, torch.cat(climate, 1)).split(1, 1))

        # A trend goes on from where the history stands, and so does a level that was never seen.
        anomalies = values - climate.level - climate.gain * profile - climate.slope * (offsets + 1)
        latest = nan_median(anomalies[:, -_LATEST_ROWS:], 1)[:, None].nan_to_num()
        unseen = (latest < climate.least_anomaly) | (latest > climate.most_anomaly)
        shift = latest * (unseen | (climate.slope != 0))
        return climate._replace(
            level=climate.level + shift,
            low=climate.low + shift.maximum(-climate.low).where(climate.low >= 0, shift),
            high=climate.high + shift,
            spread=climate.spread.clamp(min=1e-20),
            move=climate.move.clamp(min=1e-20),
        )


class LongRun:
    """Draws the passes after the first. Its tensors are [path × instance, 1].

    Args:
        climate: Of each instance.
        band: The 80 % band of the first pass, [2, instance, span].
        floor: That pass's floor [instance, 1], which holds for all passes.
        paths: The number of paths of each instance.
        covariates: True if known covariates may take the centre far beyond the record.
    """

    centre: Tensor  # c, of the pass that is being drawn: [path × instance, span]
    bounds: Record  # likewise
    earlier_anomalies: Tensor  # of the pass before

    def __init__(
        self, climate: Climate, band: Tensor, floor: Tensor, paths: int, covariates: bool
    ) -> None:
        self.covariates = covariates
        self.climate = climate = Climate(*(each.repeat(paths, 1) for each in climate))
        self.floor, self.span, self.passes = floor.repeat(paths, 1), band.shape[2], 0
        self.positive = (climate.low >= 0) & (climate.level > 0)
        # The knees start outside the first pass's band, and then close in on the climate's.
        width = band[1] - band[0]
        self.low = (band[0] - width).amin(1, keepdim=True).repeat(paths, 1)
        self.high = (band[1] + width).amax(1, keepdim=True).repeat(paths, 1)
        self.renewal = SD_OVER_MEAN_DEVIATION * climate.move / climate.spread  # √w, on average
        zeros, ones = torch.zeros_like(self.floor), torch.ones_like(self.floor)
        self.shift, self.size, self.slope = zeros, ones, climate.slope
        self.k, self.g, self.b = ones, zeros, zeros
        self.anomaly_size, self.anomaly_sum, self.slow_level = ones, zeros, zeros  # in spreads

    def advance(
        self, instances: InstanceBatch, drawn: Tensor, past: Tensor, innovations: Tensor
    ) -> InstanceBatch:
        """The instances after a pass. `drawn` and `innovations` are [path × instance, span]."""
        climate = self.climate
        if self.passes:
            self._learn(drawn - self.centre, innovations)
        self.passes += 1

        rise = self.slope * self.span
        steepest = -_MOST_DECAY * self.span / instances.values.shape[1]
        share = (rise / climate.level).where(self.positive, 0).clamp(min=steepest)
        growth, rise = torch.where(share > 0, 1 + share, share.exp()), rise * ~self.positive
        self.shift, self.size = self.shift + rise, self.size * growth
        fading = (-self.passes * self.span / climate.trend_rows).exp()
        self.slope = climate.slope * fading / self.size.clamp(min=1)
        instances = instances.advanced(drawn, past)
        instances.values.sub_(rise).div_(growth)

        offsets = torch.arange(-self.span, self.span, device=drawn.device)
        centre = climate.level + climate.gain * instances.profile_at(offsets)
        if not self.covariates:  # a profile can be wild at times that were never observed
            width = climate.high - climate.low
            centre = centre.clamp(climate.low - width, climate.high + width)
        centre = centre + self.slope * (offsets + 1)
        earlier_centre, self.centre = centre.chunk(2, 1)
        self.earlier_anomalies = (drawn - rise) / growth - earlier_centre
        self.bounds = self._next_bounds()
        return instances

    def draw(self, quantiles: QuantileFunction, scores: Tensor, chunk: slice) -> Tensor:
        """x [1, instance, step] for the instances in `chunk`, at these normal scores."""
        steps, floor, k = scores.shape[2], self.floor[chunk], self.k[chunk]
        median_knot = quantiles.knots[..., MEDIAN_KNOT, None]
        quantiles = replace(
            quantiles,
            knots=median_knot + k[..., None] * (quantiles.knots - median_knot),
            floor=floor if quantiles.floor is None else floor.maximum(quantiles.floor),
        )
        low, median, high = quantiles.at_scores(-BAND_SCORE, 0, BAND_SCORE)
        anomaly = 0.3 * (low + high) + 0.4 * median - self.centre[chunk, :steps]  # Swanson's rule
        r = (high - low) / (high - low).amax(1, keepdim=True).clamp(min=1e-30)
        relative = r / r.mean(1, keepdim=True).clamp(min=1e-30)
        w = (self.renewal[chunk] * relative).square().clamp(max=1)
        shape = anomaly - anomaly.mean(1, keepdim=True)
        nudge = (1 - k).clamp(min=0) * r * shape
        nudge = nudge + (w * self.g[chunk]).clamp(max=1) * (anomaly - nudge) + w * self.b[chunk]
        values = replace(quantiles, location=quantiles.location - nudge)(scores)
        return Record(*(each[chunk, :steps] for each in self.bounds)).bound(values).maximum(floor)

    def in_data_units(self, drawn: Tensor) -> Tensor:
        return self.shift.addcmul(self.size, drawn).maximum(self.floor)

    def _learn(self, anomalies: Tensor, innovations: Tensor) -> None:
        """Update k, g and b by one pass."""
        climate = self.climate
        two_passes = torch.cat([self.earlier_anomalies, anomalies], 1)
        move = mean_move(two_passes, self.span) / climate.move
        step = _NOISE_GAIN * (1 - move.clamp(max=_MOST_MOVE)) / (self.passes + _MEMORY)
        self.k = (self.k * step.exp()).clamp(*_NOISE_RANGE)

        anomalies = (anomalies / climate.spread).clamp(-1e6, 1e6)  # so that the square is finite
        size = SD_OVER_MEAN_DEVIATION * anomalies.abs().mean(1, keepdim=True)
        self.anomaly_size = self.anomaly_size.lerp(size, 1 / _MEMORY)
        self.g = (self.anomaly_size.square() - 1).clamp(min=0)

        # An AR(1), driven by the pass's own innovations, so that columns wander together.
        memory = (-self.span / climate.slow_rows).exp()
        shock = innovations.sum(1, keepdim=True) / self.span**0.5
        shock = shock * (climate.slow_sd / climate.spread).clamp(max=1)
        self.slow_level = memory * self.slow_level + (1 - memory.square()).sqrt() * shock
        self.anomaly_sum = self.anomaly_sum + anomalies.mean(1, keepdim=True) - self.slow_level
        # A slow series takes longer to show a bias, and would swing if b did not wait for that.
        prior_count = _MEMORY / self.renewal.square().clamp(1e-6, 1)
        self.b = _BIAS_GAIN * climate.spread * self.anomaly_sum / (self.passes + prior_count)

    def _next_bounds(self) -> Record:
        """The climate's record, widened where a season or a covariate takes the centre near it."""
        climate, centre = self.climate, self.centre
        low, high = climate.low + climate.low_margin, climate.high - climate.high_margin
        self.low = self.low.minimum(low).lerp(low, 1 / _MEMORY)
        self.high = self.high.maximum(high).lerp(high, 1 / _MEMORY)
        low = self.low.minimum(centre - climate.spread)
        high = self.high.maximum(centre + climate.spread)
        low_margin, high_margin = (
            (_RECORD_MARGIN * margin).maximum(climate.spread).expand_as(centre)
            for margin in (climate.low_margin, climate.high_margin)
        )
        # A series that is never negative may fall to half of its record, or of its centre.
        least = (climate.low.minimum(centre).clamp(min=0) / 2).where(self.positive, -torch.inf)
        low = low.maximum(2 * least)
        return Record(low, high, low_margin.minimum(low - least), high_margin)
