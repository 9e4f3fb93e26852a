"""The workload of a single-server queue with Poisson arrivals."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from ..arguments import Events, FunctionOfState, Reward, State
from ..arithmetic.inputs import (
    InputNumber,
    is_mapping,
    is_sympy,
    nearest_float,
    object_array,
    read_number,
    sign,
)
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import ArithmeticName, Options, Settings
from ..averages import potential_theory
from ..averages.analysis import AverageAnalysis
from ..averages.little import Little
from ..averages.recipes import LumpSums
from ..display.text import format_scalar
from ..errors import InvalidModelError, NoClosedFormError, UnstableModelError
from ..functions.state_function import FinitelySupported, Identity, StateFunction
from ..runtime.global_state import LOCK, cached_property
from ..simulation.protocol import read_floats
from ..solvers.events import ChannelMarks
from ..solvers.level_crossing import workload_density
from ..solvers.protocol import Engine
from .dynamics import ROUGH, Annotations, Dynamics, RoughLaw
from .events import ArrivalEvents
from .process import BALANCE_TOLERANCE, Process, unbalanced
from .spaces import IntervalSpace
from .states import Interval

if TYPE_CHECKING:
    import sympy
    from scipy.stats import rv_continuous

    from ..laws.measure import Measure
    from ..laws.phase_type import PhaseType
    from ..simulation.workload import WorkloadSimulator
    from ..solvers.closed_forms.service import Service

ServiceLaw: TypeAlias = "Sequence[InputNumber] | np.ndarray | rv_continuous | PhaseType | sympy.Expr"

_SERVICE, _LAW = "the service time", "the law of the service time"
_COUNTS = ("customers", "waiting")
# Where a reward is watched for changes: the empty queue, and levels in any usual unit of time.
_LEVELS = (0, *(1.7**k for k in range(-15, 16)))


class Workload(Process):
    """The work in the system, which is also the wait of a customer who would arrive now.

    The stationary law has an atom at 0: there `stationary()` gives a probability, and elsewhere a density.

    Parameters:
        arrival, service, arithmetic, digits, tolerance: As in `models.mg1_workload`.
    """

    _dynamics: WorkloadDynamics

    def __init__(
        self,
        arrival: InputNumber,
        service: ServiceLaw,
        *,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        options = Options(arithmetic=arithmetic, digits=digits, tolerance=tolerance)
        super().__init__(WorkloadDynamics(arrival, service, options))

    def __repr__(self) -> str:
        return f"<M/G/1 workload with arrival rate {format_scalar(self._dynamics.arrival)}>"

    def little(self, queue_length: Reward, arrivals: Events) -> Little:
        """Little's law for the customers, whose number the workload does not show.

        The area under their number fluctuates as the sum of their times does. A customer waits for the
        work just before their arrival, and stays for the work just after it.

        Parameters:
            queue_length: `"customers"` for all who are present, or `"waiting"` for those not yet in service.
            arrivals: `"arrival"`.

        Returns:
            The means, and the variances of their estimators.

        References:
            Glynn and Whitt (1986), eq. 3.6.
        """
        from ..solvers.closed_forms.workload import WorkAfterArrival

        if not (isinstance(queue_length, str) and queue_length in _COUNTS):
            raise InvalidModelError(
                "little needs a number of customers, and the workload moves on a continuum. "
                f"Give 'customers' or 'waiting', not {queue_length!r:.80}."
            )
        count = self._count(self._events("little"), arrivals)
        assert isinstance(count.marks, ChannelMarks)
        if queue_length == "waiting":
            marks, amount = ChannelMarks(dict.fromkeys(count.marks.weights, (Identity(),))), _found
        else:
            marks, amount = WorkAfterArrival(count.marks.weights, power=1), _left
        return Little(self._dynamics, LumpSums(False, marks, count.events, amount), count)

    def solve_poisson(self, y: Reward, side: Literal["right", "left"] = "right") -> Any:
        if side == "right" and not is_sympy(mean := (average := self.time_average(y)).mean):
            function = self._dynamics.read_reward(y, "the right-hand side")
            # A closed form has no `abs`, so the rounding is relative to the value at 0 or to the spread.
            size = abs(function.function(0))
            if (
                abs(mean) > BALANCE_TOLERANCE * size
                and mean**2 > BALANCE_TOLERANCE**2 * average.stationary_variance
            ):
                raise unbalanced(mean, left=False)
            return self._theory.poisson_solution(function, False)
        return super().solve_poisson(y, side)

    def _applied(self, function: StateFunction) -> FunctionOfState:
        from .applied import applied, workload_terms

        dynamics = self._dynamics
        return applied(dynamics, function, workload_terms(function, dynamics.arrival, dynamics.law))


class _Levels(IntervalSpace):
    name, atoms = "workload", (0,)

    def locate(self, state: State) -> InputNumber:
        level = read_number(state, "the workload")
        if sign(level) == -1:
            raise InvalidModelError(f"There is no state {state}. The workload is zero or more.")
        return level

    def read_function(self, f: Reward, what: str, settings: Settings) -> StateFunction:
        if f is None:
            return Identity()
        if isinstance(f, Set) or is_mapping(f):
            values = self.read_mapping(f, what)
            if all(level == 0 for level in values):
                return FinitelySupported({0: values.get(0, 0)}, what)
        elif callable(f):
            return StateFunction(f, what)
        raise InvalidModelError(
            f"{what.capitalize()} must be a function of the workload, or name only the state 0, "
            "the one in which any time is spent."
        )

    def _watched(self) -> Sequence[State]:
        return _LEVELS


class WorkloadDynamics(Dynamics):
    has_finite_horizons = False
    # For the simulator: the law as it was when it was given, or else its moments.
    _service: Measure | PhaseType | sympy.Expr | tuple[InputNumber, ...]

    def __init__(self, arrival: InputNumber, service: ServiceLaw, options: Options) -> None:
        from ..laws.phase_type import PhaseType
        from ..solvers.closed_forms.workload_engine import workload_engine

        with LOCK:
            self.arrival = read_number(arrival, "arrival")
            if sign(self.arrival) == -1:
                raise InvalidModelError(f"arrival is negative: {arrival}. A rate must be zero or more.")
            self.law = law = self._keep_service(service)
            self.settings = Settings.choose([object_array([self.arrival, *law.parameters])], **options)
            self.engine = workload_engine(self.arrival, law, self.settings)
        self.space, self.has_known_law = _Levels(Interval(0, None)), not isinstance(self._service, tuple)
        notes = (service.note,) if isinstance(service, PhaseType) and service.note else ()
        self.annotations = Annotations(
            {"workload": None, "empty": {0: 1}, "busy": _busy}, notes, caveats=notes
        )

    def _keep_service(self, service: ServiceLaw) -> Service:
        from ..laws.components import is_scipy_law, read_components
        from ..laws.measure import Measure
        from ..laws.phase_type import PhaseType, phases_of
        from ..solvers.closed_forms.service import PhaseTypeService

        if isinstance(service, PhaseType):
            self._service = service
            return PhaseTypeService(phases_of(service))
        if not is_scipy_law(service):
            law = _read_service(service)
            self._service = service if is_sympy(service) else law.parameters
            return law
        from ..solvers.closed_forms.scipy_service import from_scipy

        parts = read_components(service, _SERVICE)
        self._service = Measure([replace(part, standard=part.standard.frozen(_LAW)) for part in parts])
        self.coefficients = tuple(StateFunction(f, _LAW) for f in self._service.functions())
        return from_scipy(service, self._service)

    def read_reward(self, f: Reward, what: str = "the reward") -> StateFunction:
        if isinstance(f, str) and f in _COUNTS:
            raise InvalidModelError(
                f"There is no reward named {f!r}, as the workload does not show how many they are. "
                f"For the mean and the asymptotic variance of that number, use little({f!r}, 'arrival')."
            )
        return super().read_reward(f, what)

    def numbers(self) -> Iterable[InputNumber]:
        return [self._idle]

    def float_engine(self) -> Engine:
        """The same closed forms, whose sums over poles are much quicker in numbers."""
        from ..solvers.closed_forms.workload_engine import workload_engine

        return workload_engine(self.arrival, self.law, ROUGH)

    def rough_law(self) -> RoughLaw:
        """Exponential while the server is busy, with the right mean."""
        busy = 1 - nearest_float(self._idle)
        try:
            mean = AverageAnalysis(self, self.reward_rate(None)).mean
        except UnstableModelError:
            raise InvalidModelError(
                "The mean workload is infinite. Choose the levels with states=."
            ) from None
        means = np.linspace(0, 10, 301)
        scale = read_floats([mean], "the process").item() / busy if busy else 1 / 7
        return RoughLaw(scale * means, np.exp(-means))

    def rough_density(self, points: np.ndarray) -> list[Scalar] | np.ndarray:
        with contextlib.suppress(NoClosedFormError):
            return super().rough_density(points)
        tail = self._service_tail()
        return nearest_float(self._idle) * workload_density(nearest_float(self.arrival), tail, points)

    def make_events(self) -> ArrivalEvents:
        return ArrivalEvents(self.space, self.arrival)

    def make_simulator(self, step: float | None) -> WorkloadSimulator:
        return self._simulation

    def draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._simulation.stationary(count, rng)

    @cached_property
    def _simulation(self) -> WorkloadSimulator:
        from ..simulation.laws import sampler
        from ..simulation.workload import WorkloadSimulator

        arrival = read_floats(object_array([self.arrival]), "the arrival rate").item()
        law = _fixed_time(self._service) if isinstance(self._service, tuple) else self._service
        return WorkloadSimulator(arrival, sampler(law, _SERVICE), self.plain_reward)

    @property
    def _idle(self) -> Scalar:
        return self.ask(potential_theory.density(0))

    def _service_tail(self) -> Callable[[np.ndarray], np.ndarray]:
        from ..laws.measure import Measure

        if isinstance(self._service, tuple):
            with contextlib.suppress(InvalidModelError):
                return partial(np.greater, _fixed_time(self._service))
        elif isinstance(self._service, Measure) and (atoms := self._service.atoms()) is not None:
            times, chances = atoms
            tails = np.append(np.cumsum(chances[::-1])[::-1], 0)
            return lambda x: tails[np.searchsorted(times, x, side="right")]
        raise NoClosedFormError(
            "The density of the workload depends on the whole law of the service time. Give that as a SciPy "
            "distribution, or as [d, d**2, ...] for a fixed time d."
        )


def _busy(level: InputNumber) -> object:
    return level > 0


def _found(source: float, target: float) -> float:
    return source


def _left(source: float, target: float) -> float:
    return target


def _fixed_time(given: tuple[InputNumber, ...]) -> float:
    moments = read_floats(object_array(given), _SERVICE)
    if len(moments) < 2 or not math.isclose(moments[1] / moments[0], moments[0], rel_tol=1e-12):
        raise InvalidModelError(
            "A list of moments does not say how to draw a service time. To simulate, give a SciPy or "
            "sympy.stats distribution, or [d, d**2, ...] for a fixed time d."
        )
    return float(moments[0])


def _read_service(service: ServiceLaw) -> Service:
    from ..laws.moments import read_moments
    from ..solvers.closed_forms import service as laws

    if isinstance(service, list | tuple) or (isinstance(service, np.ndarray) and service.ndim == 1):
        return laws.Moments(*read_moments(list(service), "service time"))
    if (
        is_sympy(service)
        and "sympy.stats" in sys.modules
        and sys.modules["sympy.stats"].rv.is_random(service)
    ):
        return laws.from_sympy(service)
    raise InvalidModelError(
        "service must be a SciPy or sympy.stats distribution, a PhaseType or a list of moments, not "
        f"{service!r:.80}. For a fixed time d, give [d, d**2, d**3, ...]."
    )
