"""A user's function on the domain of a diffusion, with the places where it is not smooth."""

from __future__ import annotations

import math

from ...functions.on_floats import FloatFunction
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from .steps import Steps


class Sampled(FloatFunction):
    def __init__(self, source: StateFunction, lower: float, upper: float) -> None:
        super().__init__(source)
        self._ends = lower, upper

    @cached_property
    def steps(self) -> Steps:
        steps = Steps(self, *self._ends)
        if not self.is_simple:
            steps.trace(inner_points(*self._ends))
        return steps

    def is_one_formula(self) -> bool:
        return self.steps.is_plain

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sampled) and other.source is self.source

    def __hash__(self) -> int:
        return id(self.source)


def inner_points(lower: float, upper: float) -> list[float]:
    """A few unremarkable points inside a domain."""
    if math.isfinite(lower) and math.isfinite(upper):
        return [lower + share * (upper - lower) for share in (0.4142, 0.0137, 0.7321, 0.9871)]
    steps = (0.7321, 0.0137, 3.1416, 271.83)
    if math.isfinite(lower):
        return [lower + step * max(1, abs(lower)) for step in steps]
    if math.isfinite(upper):
        return [upper - step * max(1, abs(upper)) for step in steps]
    return [side * step for step in steps for side in (1, -1)]
