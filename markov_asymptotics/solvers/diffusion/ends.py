"""The coefficients of a diffusion, and how far toward each end of its domain a mesh must reach."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import AccuracyError, InvalidModelError, UnstableModelError
from ...functions.state_function import StateFunction
from .panels import FEWEST_FLOATS
from .sampling import Sampled, inner_points

# The density is profiled from 1e-30 to 1e60 away, in steps of a fifth of the distance. That covers a model in
# any sensible units with 1,200 calls. A well that is further out or narrower shows only by a comparison.
_STEPS_PER_DOUBLING = 4
_DISTANCES = 2.0 ** (np.arange(-100 * _STEPS_PER_DOUBLING, 200 * _STEPS_PER_DOUBLING) / _STEPS_PER_DOUBLING)
# Wells that still come and go at this distance are those of a periodic coefficient.
_REMOTE = 2.0**80
_RIPPLE_POINTS = 2**13
# A tail whose logarithm falls by less than this, when the distance doubles, is taken for a power law.
_HEAVY_FALL = 12
# Where the log density has fallen by this much, to 1e-11, the coefficients may fail without harm.
_NEGLIGIBLE_FALL = 25
# Hints are a little closer than the mesh needs, and few beside the panels that it allows.
_HINTED_RISE, _MOST_HINTS = 4, 400
# Rounding cannot tell a power of the distance from its neighbours more finely.
BORDERLINE = 1e-12


@dataclass(frozen=True)
class Effort:
    """How hard a mesh tries. Two that follow each other share no nodes and stop at different places."""

    nodes: int
    depth: float  # The fall in the log density that makes the rest negligible.
    doublings: int  # Of the distance, along a power law.
    spare_bits: int  # Kept between the mesh and a singular end other than 0.


# The first two stop where the density is about 1e-20 of its top. Beyond, only a huge reward could matter.
EFFORTS = (
    Effort(22, 44, 46, 16),
    Effort(25, 52, 52, 13),
    Effort(23, 100, 70, 15),
    Effort(26, 200, 100, 14),
    Effort(24, 400, 140, 16),
    Effort(27, 800, 200, 13),
)


@dataclass(frozen=True)
class Reach:
    """Edges toward one end, the outermost last.

    If the mesh stops short of the end along a power law, they bound at least three shells, each twice
    or half as far as the one before. What lies beyond is then the remainder of their series.
    `hints` are edges in between that refinement would otherwise take rounds to find.
    """

    edges: list[float]
    has_shells: bool = False
    hints: tuple[float, ...] = ()

    def ended_at(self, end: float, side: int) -> Reach:
        edges, hints = ([x for x in places if side * (end - x) > 0] for places in (self.edges, self.hints))
        return Reach([*edges, end], hints=tuple(hints))


class Coefficients:
    def __init__(self, drift: StateFunction, variance: StateFunction, lower: float, upper: float) -> None:
        self.lower, self.upper = lower, upper
        self.drift, self.variance = Sampled(drift, lower, upper), Sampled(variance, lower, upper)
        self._profiles: dict[tuple[float, int], DensityProfile] = {}

    def check(self) -> None:
        """Refuses a coefficient that is unsound at a few places, unless it only overflows or underflows."""
        places = inner_points(self.lower, self.upper)
        try:
            self.positive_variance(np.array(places))
            self.drift(np.array(places))
        except InvalidModelError:
            drift, variance = self.drift, self.variance
            for x in places:
                if not (drift.overflows(x) or variance.overflows(x) or variance.underflows(x, places[0])):
                    self.positive_variance(np.array([x]))
                    drift(np.array([x]))

    def positive_variance(self, x: np.ndarray) -> np.ndarray:
        variance = self.variance(x)
        if not variance.min() > 0:
            k = np.argmin(np.where(variance > 0, np.inf, abs(x)))
            raise bad_variance(variance.flat[k], x.flat[k])
        return variance

    def profile(self, origin: float, side: int) -> DensityProfile:
        if (origin, side) not in self._profiles:
            if len(self._profiles) > 16:
                self._profiles.clear()
            self._profiles[origin, side] = DensityProfile(self, origin, side)
        return self._profiles[origin, side]

    def is_singular(self, side: int, rewards: Sequence[Sampled]) -> bool:
        """Whether anything to be integrated grows without bound toward a finite end."""
        end = self.upper if side > 0 else self.lower
        if math.isinf(end):
            return False
        near = max(2**10 * math.ulp(end), min(self.upper - self.lower, 1) * 2.0**-130)
        x = end - side * np.array([min(64 * near, (self.upper - self.lower) / 2), near])
        variance = self.variance.attempt(x)
        sizes = [1 / variance, self.drift.attempt(x) / variance, *(f.attempt(x) for f in rewards)]
        return any(not abs(nearer) <= 1.001 * abs(far) for far, nearer in sizes)


class DensityProfile:
    """The density, roughly, at distances of every magnitude from `origin` in the direction `side`."""

    def __init__(self, coefficients: Coefficients, origin: float, side: int) -> None:
        self.origin, self.side = origin, side
        self._room = side * ((coefficients.upper if side > 0 else coefficients.lower) - origin)
        d = _DISTANCES[slice(*_DISTANCES.searchsorted([4 * FEWEST_FLOATS * math.ulp(origin), self._room]))]
        x = origin + side * d
        variance = coefficients.variance.attempt(x, outward=True)
        if (variance < 0).any():
            k = np.flatnonzero(variance < 0)
            k = k[np.argmin(abs(np.log(d[k])))]
            raise bad_variance(variance[k], x[k])
        slope = side * 2 * coefficients.drift.attempt(x, outward=True) / variance
        # Far out, and right at a singular end, a sound formula may overflow.
        sound = np.isfinite(slope * d) & np.isfinite(variance) & np.isfinite(d / variance)
        first = int(sound.argmax()) if len(d) else 0
        last = len(d) if sound.all() else first + int(np.append(sound[first:], False).argmin())
        self._coefficients, self._failure = coefficients, x[last : last + 1]
        self.distances, self.x = d[first:last], x[first:last]
        d, self._slope = self.distances, slope[first:last]
        log_width = np.log(d / variance[first:last])
        self._widening = log_width[1:] - log_width[:-1]
        rate = self._slope * d
        # No less than the change in the log of the mass per doubling, if the slope is monotone in a step.
        self._gains = np.maximum(rate[1:], rate[:-1]) * (math.log(2) / _STEPS_PER_DOUBLING) + self._widening

    def outward(self, effort: Effort) -> Reach:
        """Edges toward an infinite end, past the last well."""
        d, gains = self.distances, self._gains
        rising = ~(gains < -BORDERLINE)
        remote = rising[d[1:].searchsorted(_REMOTE, "right") :]
        if np.count_nonzero(remote[1:] != remote[:-1]) > 2:
            return self._past_ripples(effort, float(d[np.diff(rising).argmax() + 1]))
        if not len(gains) and not len(self._failure):
            raise AccuracyError(f"x = {self.origin:g} is too far out to work at. Rescale the state.")
        if not len(gains) or rising[-1]:
            if len(self._failure) and not (len(gains) and self._slope[-1] * d[-1] > 100):
                self._report_failure()
            if not len(self._failure):
                self._check_beyond_reach()
            raise no_stationary_law(self.side * math.inf)
        peak = len(rising) - int(rising[::-1].argmax()) if rising.any() else 0
        fall = -gains[peak:].cumsum()
        stop = min(peak + int(fall.searchsorted(effort.depth)), len(gains) - 1)
        first = math.floor(math.log2(d[peak])) - 1
        if -gains[stop:].min() * _STEPS_PER_DOUBLING >= _HEAVY_FALL:
            if len(self._failure) and fall[-1] < _NEGLIGIBLE_FALL:
                self._report_failure()
                raise AccuracyError(
                    f"The coefficients cannot be followed past x = {self.x[-1]:.6g}. Give a smaller domain."
                )
            # A gain bounds its whole step, so the depth is reached no later than a straight line says.
            far = float(np.interp(effort.depth, fall, d[peak + 1 :]))
            far = max(far, float(d[stop] * 2 ** (0.1 / _STEPS_PER_DOUBLING)))
            edges = [*self._edges(range(first, math.ceil(math.log2(far)))), self.origin + self.side * far]
            return Reach(
                edges, hints=self._even_steps(max(peak - 2 * _STEPS_PER_DOUBLING, 0), peak, stop, far)
            )
        last = math.ceil(math.log2(max(d[peak], abs(self.origin)))) + effort.doublings
        if len(self._failure):
            last = min(last, math.floor(math.log2(d[-1])))
        if self._slope[-1] * d[-1] > 1 + 1e-9:
            raise UnstableModelError(
                f"The process can reach {self.side * math.inf} in finite time, so that it has no stationary "
                "law. Give a finite domain, whose ends reflect."
            )
        return Reach(self._edges(range(min(first, last - 3), last + 1)), has_shells=True)

    def inward(self, effort: Effort, room: float) -> Reach:
        """Edges toward `origin`, a singular end, from a distance of at most `room`."""
        rate = self._slope * self.distances
        widening = np.append(self._widening, np.nan)
        settled = (abs(rate - rate[:1]) <= 0.01) & (abs(widening - widening[0]) <= 0.01)  # On a power law.
        scale = self.distances[settled.argmin()] * 64 if settled[:8].all() and len(rate) else 1
        if len(self._gains) and self._gains[0] > 0 and self._gains.min() <= 0:
            scale = min(scale, self.distances[(self._gains <= 0).argmax()])  # The nearest well.
        first = math.floor(math.log2(room))
        last = min(first, math.floor(math.log2(scale))) - effort.doublings
        if self.origin:
            last = max(last, round(math.log2(math.ulp(self.origin))) + effort.spare_bits)
        if last > first - 3:
            raise AccuracyError(
                f"Floats are too coarse to work this near to the singular end {self.origin!r}. "
                "Shift the state so that this end is 0."
            )
        # A high power of the distance needs more than one panel to a doubling.
        halves = range(last, first) if len(rate) and abs(rate[0]) > 2 else ()
        hints = tuple(self.origin + self.side * 1.4375 * 2.0**power for power in halves)
        return Reach(self._edges(range(first, last - 1, -1)), has_shells=True, hints=hints)

    def until(self, depth: float) -> np.ndarray:
        """The places short of which the log density has not fallen by `depth` for good."""
        climbed = ((self._slope[1:] + self._slope[:-1]) / 2 * np.diff(self.distances)).cumsum()
        return self.x[: np.flatnonzero(np.append(True, climbed > -depth))[-1] + 2]

    def _report_failure(self) -> None:
        self._coefficients.positive_variance(self._failure)
        self._coefficients.drift(self._failure)

    def _check_beyond_reach(self) -> None:
        c, d = self._coefficients, 2.0 ** np.arange(200, 1000, 50)
        x = self.origin + self.side * d
        rates = self.side * 2 * c.drift.attempt(x) / c.variance.attempt(x) * d
        if (rates[np.isfinite(rates)][-1:] < -100).any():
            raise AccuracyError(
                f"The mass lies beyond x = {self.x[-1]:.0e}, which is too far out. Rescale the state."
            )

    def _even_steps(self, start: int, peak: int, stop: int, far: float) -> tuple[float, ...]:
        """Places short of `far` between which Φ changes little enough for one panel."""
        for first in (start, peak):  # The climb to a narrow, distant well is too long to be walked.
            d, slope = self.distances[first : stop + 2], abs(self._slope[first : stop + 2])
            climbed = np.concatenate([[0], (np.maximum(slope[1:], slope[:-1]) * (d[1:] - d[:-1])).cumsum()])
            total = np.interp(far, d, climbed)
            if total < _HINTED_RISE * (_MOST_HINTS if first == peak else _MOST_HINTS / 10):
                steps = np.interp(np.arange(_HINTED_RISE / 2, total - 0.01, _HINTED_RISE), climbed, d)
                return tuple((self.origin + self.side * steps).tolist())
        return ()

    def _past_ripples(self, effort: Effort, start: float) -> Reach:
        """Distances of every magnitude say nothing of a tilted washboard, so follow it in even steps."""
        c = self._coefficients
        for doublings in range(24):
            x, step = np.linspace(0, self.side * start * 2**doublings, _RIPPLE_POINTS, retstep=True)
            x = self.origin + x + step / 2
            variance = c.positive_variance(x)
            slope = 2 * c.drift(x) / variance
            if np.count_nonzero(np.diff(slope > 0)) > _RIPPLE_POINTS / 8:
                break
            log_density = np.cumsum(slope * step) - np.log(variance)
            if log_density[_RIPPLE_POINTS // 2 :].max() < log_density.max() - effort.depth:
                return Reach(np.linspace(self.origin, x[_RIPPLE_POINTS // 2], 17)[1:].tolist())
        raise AccuracyError(
            f"The density keeps rising and falling as x goes to {self.side * math.inf}, so that there may be "
            "no stationary law. Give a finite domain."
        )

    def _edges(self, powers: range) -> list[float]:
        return [self.origin + self.side * 2.0**power for power in powers]


def bad_variance(value: object, place: float) -> InvalidModelError:
    return InvalidModelError(
        f"The variance is {value} at x = {place:.9g}. It must be positive inside the domain: "
        "correct it, or end the domain where it vanishes."
    )


def no_stationary_law(end: float) -> UnstableModelError:
    if math.isinf(end):
        return UnstableModelError(
            f"The diffusion has no stationary law: its speed density has infinite mass toward {end}. "
            "Strengthen the drift back from there, or give a finite domain."
        )
    return UnstableModelError(
        f"The diffusion has no stationary law: the end {end:g} absorbs it, or holds it ever longer. "
        "Give a drift away from that end, or move the end to where the variance is positive."
    )
