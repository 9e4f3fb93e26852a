"""Step by step to the chance of having been absorbed, which takes only sums of products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from ....runtime.progress import progress
from .flow import Flow
from .stepping import STEPS_BETWEEN_CHECKS, Stepping

_MOST_HELD_ENTRIES = 10_000_000
# Hazards that differ by a smaller share are taken to be the same.
_SAME_HAZARD = 1e-12
# While every state survives with a greater chance, the tails of Poisson's law that are left out stay small.
_LEAST_SURVIVAL = 1e-200


class Absorbing(Stepping):
    """`x` marks an absorbing state. With `inputs`, long runs in floats are tried too, in case they settle."""

    def observe(
        self, flow: Flow, law: np.ndarray, left: np.ndarray | None, x: np.ndarray, times: Sequence[Fraction]
    ) -> list[np.ndarray | None]:
        step, rate, most = self._prepare(flow)
        windows = dict(enumerate(self._window(flow, rate * time) for time in times))
        found: list[np.ndarray | None] = [None] * len(times)
        may_settle = self._inputs is not None and not self._inputs.exact
        ends = [min(high, most) for _, high in windows.values() if high <= most or may_settle]
        if may_settle:  # From each state: the chances to survive, and then to end at all, and in `x`.
            live = flow.rates.row_sums() > 0
            ahead = np.stack([live, step @ (1.0 - live), step @ x], axis=1) * live[:, None]
        k, last, held = 0, max(ends, default=-1), []
        with progress("Uniformising", last + 1) as advance:
            while k <= last:
                held.append(flow.seen_from(left, x))
                if may_settle and k % STEPS_BETWEEN_CHECKS == 0:
                    survival = flow.seen_from(left, ahead[:, 0])
                    if later := self._later(flow, k, held[-1], survival, ahead[live]):
                        for j in [j for j, (low, _) in windows.items() if low > k]:
                            found[j], _ = later(float(rate * times[j])), windows.pop(j)
                        may_settle = False
                        last = max([k, *(high for _, high in windows.values() if high <= most)])
                if k == last or len(held) * len(held[0]) >= _MOST_HELD_ENTRIES:
                    values, first, held = np.array(held), k + 1 - len(held), []
                    for j, (low, high) in windows.items():
                        if low <= k and first <= high <= most:
                            weights = self._weights(rate * times[j], low, high)
                            begin, end = max(low, first), min(high, k) + 1
                            part = weights[begin - low : end - low] @ values[begin - first : end - first]
                            tail = self._tail(flow) if high else 0
                            found[j] = self._numbers.widened(part, tail) + (found[j] if low < first else 0)
                k, x = k + 1, step @ x
                if may_settle:
                    ahead = step @ ahead
                advance()
        return found

    def _later(
        self, flow: Flow, steps: int, reached: np.ndarray, survival: np.ndarray, ahead: np.ndarray
    ) -> Callable[[float], np.ndarray] | None:
        """The chance after a far greater mean number of steps, if the hazards have forgotten the start.

        A step averages, so their least and greatest values over the states bound all later ones. One variant
        takes the lower bound and the other the upper, so that the gap counts as an error.
        """
        if np.all(survival <= self._numbers.epsilon * reached):
            return lambda _: reached
        hazards = ahead[:, 1:] / ahead[:, :1]
        least, greatest = hazards.min(axis=0), hazards.max(axis=0)
        if ahead[:, 0].min() < _LEAST_SURVIVAL or not np.all(greatest - least < _SAME_HAZARD * least):
            return None
        ending, entering = (least[0], greatest[1]) if self._variant else (greatest[0], least[1])
        decay = np.log1p(-min(ending, 1.0))

        def later(mean: float) -> np.ndarray:
            exponent = (mean - steps) * decay if flow.discrete else -mean * ending - steps * decay
            return reached - survival * (entering / ending * np.expm1(exponent))

        return later
