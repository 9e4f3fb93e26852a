"""Where a user's function changes branch, found from the comparisons and the roundings that it makes.

No sampling would find `abs(x - 3) < 1e-9`. These places are only hints for the mesh: every value comes
from calls on plain floats.
"""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..arguments import FunctionOfState
from .slope_tracer import CallRecord, SlopeTracer, Tie
from .stand_ins import with_stand_ins

_MOST_CALLS, _MOST_COMPARISONS = 12_000, 200_000
_MOST_NEWTON_STEPS = 80
# A mesh needs room beyond a cut. A comparison further out mostly guards against overflow.
NEAREST, FARTHEST = 1e-120, 1e50


@dataclass
class BreakPoints:
    """`ties` holds the one that was found at each place. The rest is as in `CallRecord`, over all calls."""

    ties: dict[float, Tie] = field(default_factory=dict)
    lost: bool = False
    branches: bool = False


class BreakPointSearch:
    """`places` holds all ties that are known, in order, and grows."""

    def __init__(self, function: FunctionOfState) -> None:
        self._function, copy = function, with_stand_ins(function)
        self.places: list[float] = []
        # A key of a dict must be an ordinary number, and `dtype=float` needs the real `float`.
        self._ways = (copy, True), (copy, False), (function, False)

    def call(self, x: float) -> CallRecord:
        ties: list[Tie] = []
        for function, follows_stairs in self._ways:
            record = CallRecord(x, follows_stairs)
            try:
                function(SlopeTracer(record, x, 1.0, math.ulp(x)))
            except Exception:  # Calls on plain floats report any real error.
                record.failed = True
            if not record.failed:
                return record
            ties = max(ties, record.ties, key=len)
        try:
            self._function(x)
        except Exception:
            return CallRecord(x, ties=ties, failed=True)
        return CallRecord(x, ties=ties, lost=True)

    def find(self, seeds: Iterable[float], lower: float, upper: float, repeating: bool) -> BreakPoints:
        """The new ties between two ends, by Newton's method from the seeds."""
        result, places = BreakPoints(), self.places
        waiting: deque[tuple[float, int, float | None]] = deque((seed, 0, None) for seed in seeds)
        seen, comparisons = set[tuple[float, float | None]](), 0
        while waiting:
            if len(seen) >= _MOST_CALLS or comparisons >= _MOST_COMPARISONS:
                result.lost = True
                break
            x, age, level = waiting.pop()
            if (x, level) in seen or not lower < x < upper or age > _MOST_NEWTON_STEPS:
                continue
            seen.add((x, level))
            record = self.call(x)
            comparisons += len(record.ties)
            result.lost |= record.lost
            result.branches |= bool(record.ties)
            if not (result.branches or record.failed or record.lost):
                break  # It is one formula everywhere.
            ties = [tie for tie in record.ties if repeating or not tie.repeats]
            for tie in [tie for tie in ties if age and tie.level == level] or ties:
                target, blur = x + tie.step, max(tie.blur, math.ulp(x))
                k = bisect.bisect(places, target - 8 * blur)
                if k < len(places) and places[k] <= target + 8 * blur:
                    continue
                if abs(tie.step) <= 2 * blur:
                    places.insert(k, target)
                    result.ties[target] = tie._replace(blur=blur)
                    # Either branch may hold comparisons of its own.
                    waiting.extendleft((target + side * max(64 * blur, NEAREST), 0, None) for side in (-1, 1))
                elif lower < target < upper:
                    waiting.append((target, age + 1, tie.level))
                elif not repeating:  # The step overshot, as it does on a logarithm.
                    end = lower if target <= lower else upper
                    # If it landed on the end, the tie is nearer to that than rounding lets a step show.
                    gap = (x - end) * (2.0**-40 if abs(target - end) <= 4 * blur else 2.0**-8)
                    if abs(gap) > NEAREST:
                        waiting.append((end + gap, age + 2, tie.level))
        result.ties = {
            x: tie
            for x, tie in result.ties.items()
            if min(x - lower, upper - x) > 16 * tie.blur and abs(x) < FARTHEST
        }
        return result
