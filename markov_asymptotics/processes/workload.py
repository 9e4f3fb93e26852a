"""The workload of a single-server queue with Poisson arrivals."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence, Set
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..arithmetic.inputs import (
    InputNumber,
    is_constant,
    is_mapping,
    is_sympy,
    object_array,
    read_number,
    sign,
)
from ..arithmetic.settings import ArithmeticName, Settings
from ..display.text import format_scalar
from ..errors import InvalidModelError
from ..functions.state_function import FinitelySupported, Identity, StateFunction
from ..laws.components import is_scipy_law, read_components
from ..laws.measure import Measure
from ..runtime.global_state import LOCK, cached_property
from ..simulation.laws import sampler
from ..simulation.protocol import read_floats
from ..simulation.workload import WorkloadSimulator
from ..solvers.protocol import Point
from .events import ArrivalEvents, Events
from .jumps import JumpProcess

if TYPE_CHECKING:
    from ..solvers.closed_forms.service import Service

_SERVICE, _LAW = "the service time", "the law of the service time"
# Where a reward is watched for changes: the empty queue, and levels in any usual unit of time.
_LEVELS = (0, *(1.7**k for k in range(-15, 16)))


class Workload(JumpProcess):
    """The work in the system, which is also the wait of a customer who would arrive now.

    The stationary law has an atom at 0: there `stationary()` gives a probability, and elsewhere a density.
    """

    _service: Any

    def __init__(
        self,
        arrival: Any,
        service: Any,
        *,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        from ..solvers.closed_forms.workload_engine import workload_engine

        with LOCK:
            self._arrival = read_number(arrival, "arrival")
            if sign(self._arrival) == -1:
                raise InvalidModelError(f"arrival is negative: {arrival}. A rate must be zero or more.")
            law = self._keep_service(service)
            given = object_array([self._arrival, *law.parameters])
            settings = Settings.choose([given], arithmetic, digits, tolerance)
            self._engine = workload_engine(self._arrival, law, settings)
        self._rewards = {"workload": None, "empty": {0: 1}, "busy": _busy}

    def __repr__(self) -> str:
        return f"<M/G/1 workload with arrival rate {format_scalar(self._arrival)}>"

    def solve_poisson(self, y: Any, side: Literal["right", "left"] = "right") -> Any:
        if side == "right" and not is_sympy(mean := (average := self.time_average(y)).mean):
            function = self._read_reward(y, "the right-hand side")
            # A closed form has no `abs`, so the rounding is judged against the value at 0 or the spread.
            size = abs(function.function(0))
            if abs(mean) > 1e-8 * size and mean**2 > 1e-16 * average.stationary_variance:
                raise InvalidModelError(
                    "Poisson's equation has no solution, as the stationary mean of y is "
                    f"{format_scalar(mean)} and not 0. Subtract that."
                )
            return self._poisson_solution(function, False)
        return super().solve_poisson(y, side)

    def _keep_service(self, service: Any) -> Service:
        """The law for the solver. A simulator will need it as it is now, or else its moments."""
        if not is_scipy_law(service):
            law = _read_service(service)
            self._service = service if is_sympy(service) else law.parameters
            return law
        from ..solvers.closed_forms.scipy_service import from_scipy

        parts = read_components(service, _SERVICE)
        self._service = Measure([replace(part, standard=part.standard.frozen(_LAW)) for part in parts])
        self._coefficients = tuple(StateFunction(f, _LAW) for f in self._service.functions())
        return from_scipy(service, self._service)

    def _sample_states(self) -> Sequence[float]:
        return _LEVELS

    def _simulator(self) -> WorkloadSimulator:
        with self._asking():
            return self._simulation

    def _draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._simulation.stationary(count, rng)

    @cached_property
    def _simulation(self) -> WorkloadSimulator:
        arrival = read_floats(object_array([self._arrival]), "the arrival rate").item()
        law = fixed_time(self._service) if isinstance(self._service, tuple) else self._service
        return WorkloadSimulator(arrival, sampler(law, _SERVICE), self._plain_reward)

    def _plain_reward(self, f: Any) -> Callable[[Any], Any]:
        return self._read_reward(f).function

    def _list_events(self) -> Events:
        return ArrivalEvents(self._arrival)

    def _locate(self, state: Any) -> Point:
        level = read_number(state, "the workload")
        if sign(level) == -1:
            raise InvalidModelError(f"There is no state {state}. The workload is zero or more.")
        return level

    def _read_function(self, f: Any, what: str) -> StateFunction:
        if f is None:
            return Identity()
        if isinstance(f, Set) or is_mapping(f):
            values = self._read_mapping(dict.fromkeys(f, 1) if isinstance(f, Set) else f, what)
            if all(level == 0 for level in values):
                return FinitelySupported({0: values.get(0, 0)}, what)
        elif callable(f):
            return StateFunction(f, what)
        raise InvalidModelError(
            f"{what.capitalize()} must be a function of the workload, or name only the state 0, "
            "the one in which any time is spent."
        )


def _busy(level: Any) -> Any:
    return level > 0


def fixed_time(given: tuple[InputNumber, ...]) -> float:
    moments = read_floats(object_array(given), _SERVICE)
    if len(moments) < 2 or not math.isclose(moments[1] / moments[0], moments[0], rel_tol=1e-12):
        raise InvalidModelError(
            "A list of moments does not say how to draw a service time. To simulate, give a SciPy or "
            "sympy.stats distribution, or [d, d**2, ...] for a fixed time d."
        )
    return float(moments[0])


def _read_service(service: Any) -> Service:
    from ..solvers.closed_forms import service as laws

    if isinstance(service, list | tuple) or (isinstance(service, np.ndarray) and service.ndim == 1):
        finite: list[InputNumber] = []
        for order, value in enumerate(service, 1):
            if is_constant(value) and value == math.inf:
                break
            finite.append(read_number(value, f"moment {order} of the service time"))
        if any(value != math.inf for value in service[len(finite) :]):
            raise InvalidModelError("A finite moment follows an infinite one. End the list at the first inf.")
        return laws.Moments(finite, then_infinite=len(finite) < len(service))
    if (
        is_sympy(service)
        and "sympy.stats" in sys.modules
        and sys.modules["sympy.stats"].rv.is_random(service)
    ):
        return laws.from_sympy(service)
    raise InvalidModelError(
        f"service must be a SciPy or sympy.stats distribution or a list of moments, not {service!r:.80}. "
        "For a fixed time d, give [d, d**2, d**3, ...]."
    )
