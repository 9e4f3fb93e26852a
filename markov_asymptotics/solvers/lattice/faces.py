"""The region of a cut, and how far it must grow.

Each face bounds one linear function of the state: a variable, the difference of two, or a weighted sum of
all. It is placed where the stationary tail of that function falls below `exp(-depth)`. No state is likelier
than its marginals, so the region holds every state above that level, and follows the shape of the law:
a triangle for queues in series, and a strip for queues that are kept level.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

_MOST_WITH_DIFFERENCES = 5
_FIRST_STATES, _FIRST_SIDES = 1000, (3, 48)
_UNDERFLOW = 1e-280
# A face that meets another at a corner has up to this much less mass than it will once both have moved.
_CORNER = 5.0
_PILED = 0.01
_FLAT = 0.02  # A law that falls by less, in its logarithm over a quarter of the range, shows no decay.


@dataclass(frozen=True, eq=False)
class Faces:
    """The points `x` with `normals @ x <= bounds`. One row for each of the `axes` comes first."""

    axes: np.ndarray
    normals: np.ndarray
    bounds: np.ndarray

    @classmethod
    def around(cls, starts: np.ndarray, axes: np.ndarray) -> Faces:
        start = starts[0]
        units = np.eye(len(start))[axes]
        pairs = itertools.permutations(units, 2) if len(axes) <= _MOST_WITH_DIFFERENCES else ()
        total = [units.sum(axis=0)] if len(axes) > 1 else []
        normals = np.array([*units, *(a - b for a, b in pairs), *total]).reshape(-1, len(start))
        side, most = _FIRST_SIDES
        while side < most and math.comb(side + 1 + len(axes), len(axes)) <= _FIRST_STATES:
            side += 1
        return cls(axes, normals, (normals @ starts.T).max(axis=1) + side)

    @property
    def upper(self) -> np.ndarray:
        """Which faces are not differences."""
        return self.normals.min(axis=1, initial=0) >= 0

    def tops(self, capacities: np.ndarray) -> np.ndarray:
        tops = capacities.copy()
        tops[self.axes] = np.minimum(self.bounds[: len(self.axes)], capacities[self.axes])
        return tops

    def heights(self, points: np.ndarray) -> np.ndarray:
        """A row for each face."""
        return np.floor(self.normals @ points.T + 1e-9)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether they lie within the faces that `tops` does not describe."""
        others = slice(len(self.axes), None)
        return np.all(self.normals[others] @ points.T < self.bounds[others, None] + (1 - 1e-9), axis=0)


class Decay:
    """The upper tail of one face's function under the law of a cut.

    `level` is the logarithm of the mass beyond `end`, which falls by `slope` with each unit. The slope is 0
    if the mass does not fall, and infinite if it simply ends.
    """

    def __init__(self, heights: np.ndarray, law: np.ndarray, leak: float) -> None:
        """`leak` is the mass of the states from which a move crosses the face."""
        self.low, self.top = int(heights.min()), int(heights.max())
        masses = np.bincount((heights - self.low).astype(int), law)
        masses = masses[: np.flatnonzero(masses > _UNDERFLOW)[-1] + 1]
        self.end = self.low + len(masses) - 1
        self._beyond = np.cumsum(masses[::-1])[::-1]
        middle = int(np.argmax(self._beyond < 0.5 + 1e-9)) - 1 if self._beyond[-1] <= 0.5 else len(masses) - 1
        width = (len(masses) - middle) // 4
        self.slope, self.level = 0.0, math.log(max(leak, masses[-1]))
        if leak > _PILED and self.low + middle > self.top - (self.top - self.low) / 10:
            pass  # Jumps of several units make the mass fall again just before the face that holds it back.
        elif width:
            # The boundary distorts the last quarter, and the mode the first.
            logs = np.log(masses[-3 * width :].reshape(3, width).mean(axis=1) + _UNDERFLOW)
            fall = min(logs[0] - logs[1], logs[1] - logs[2])
            if fall > _FLAT:
                self.slope = fall / width
                last = min(logs[1] - 1.5 * fall, math.log(masses[-1]) + _CORNER)
                self.level = max(self.level, last) - math.log(-math.expm1(-self.slope))
        elif len(masses) > 1 and masses[-1] < masses[-2]:
            self.slope = math.log((masses[-2] + _UNDERFLOW) / masses[-1])
        # Mass that does not fall, where no move crosses the face, belongs to a variable that is bounded.
        if not leak and not self.slope:
            self.slope, self.level = math.inf, -math.inf

    def reach(self, depth: float) -> float:
        """The height at which the tail falls to `exp(-depth)`, or `end` if it has."""
        if self.slope == math.inf:
            return self.end
        return self.end + max(self.level + depth, 0) / self.slope if self.slope else math.inf

    def depths(self, heights: np.ndarray) -> np.ndarray:
        """Minus the logarithm of the tail at these heights."""
        inside = -np.log(self._beyond[np.clip(heights - self.low, 0, len(self._beyond) - 1).astype(int)])
        if not 0 < self.slope < math.inf:
            return inside
        return np.where(heights > self.end, self.slope * (heights - self.end) - self.level, inside).clip(0)
