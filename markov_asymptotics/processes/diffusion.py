"""Diffusions on an interval of the line."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arithmetic.extended_range import ExtendedFloat
from ..arithmetic.inputs import (
    InputNumber,
    exactly,
    has_symbols,
    is_constant,
    is_function,
    is_mapping,
    nearest_float,
    object_array,
    read_number,
    sign,
)
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import FLOAT_DIGITS, ArithmeticName, Settings
from ..errors import AccuracyError, InvalidModelError, LimitError, NoClosedFormError
from ..functions.state_function import Constant, Identity, StateFunction
from ..functions.tabulate import USER_FAULTS, tabulate
from ..runtime.global_state import LOCK, cached_property
from ..simulation.coefficient_table import Coefficients
from ..simulation.diffusion import DiffusionSimulator, Scheme
from ..simulation.exact_steps import ReflectedBrownian
from ..simulation.grid_steps import GridSteps
from ..simulation.protocol import read_floats, read_horizon, read_rng
from ..solvers.closed_forms.engine import ClosedForms
from ..solvers.diffusion.engine import DiffusionEngine, Refinement
from ..solvers.diffusion.sampling import SymbolFound, inner_points
from ..solvers.diffusion.solver import DiffusionSolver
from ..solvers.protocol import Engine, Question
from .birth_death import BirthDeath
from .process import Process
from .states import States

if TYPE_CHECKING:
    from ..estimation.paths.path import Path

_MOST_GRID_POINTS = 2_000_000
_WATCHED = (0.043, 0.31, 0.67, 1.3, 2.4, 3.7, 6.5, 14, 37, 93, 370)
_LARGEST_WHOLE = 10**6  # On a larger integer, `2**x` may never return.


@dataclass(frozen=True)
class Interval:
    """The numbers between two ends, with those that are finite. None stands for an infinite end."""

    lower: InputNumber | None
    upper: InputNumber | None

    @property
    def ends(self) -> tuple[InputNumber, InputNumber]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    def __contains__(self, state: object) -> bool:
        try:
            x = read_number(state, "the state")
        except InvalidModelError:
            return False
        return _order(self.lower, x) != -1 and _order(x, self.upper) != -1

    def __repr__(self) -> str:
        return f"{'[('[self.lower is None]}{self.ends[0]}, {self.ends[1]}{'])'[self.upper is None]}"


class Diffusion(Process):
    """The process `dX = drift(X) dt + sqrt(variance(X)) dW`. Whitt (1992), section 3.

    A coefficient is a constant or a function of the state, and may jump. A finite end of the `domain`
    reflects, unless it cannot be reached. The other arguments are those of `CTMC`.

    >>> double_well = Diffusion(drift=lambda x: x - x**3, variance=1)
    >>> round(double_well.time_average().asymptotic_variance, 10)
    4.1042955062
    """

    # A named model may know its exact steps: a scheme, and the parameters to call it with.
    _exact_steps: tuple[Callable[..., Scheme], tuple[InputNumber, ...]] | None = None

    def __init__(
        self,
        drift: Any,
        variance: Any,
        domain: tuple[Any, Any] = (-math.inf, math.inf),
        *,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        with LOCK:  # SymPy changes mpmath's global precision as it works.
            self._states = _read_domain(domain)
            coefficients = {
                what: self._freeze(f, what) if is_function(f) else f
                for what, f in (("the drift", drift), ("the variance", variance))
            }
            given = [end for end in (self._states.lower, self._states.upper) if end is not None]
            for what, coefficient in coefficients.items():
                given += _samples(coefficient, what, self._states)
            try:
                self._set_up(coefficients, given, arithmetic, digits, tolerance)
            except SymbolFound as found:  # A mesh looks at all of the domain, as no sample does.
                self._set_up(coefficients, [*given, found.value], arithmetic, digits, tolerance)

    def _set_up(
        self,
        coefficients: dict[str, Any],
        given: list[InputNumber],
        arithmetic: ArithmeticName | None,
        digits: int | None,
        tolerance: float | None,
    ) -> None:
        self._settings = settings = Settings.choose([object_array(given)], arithmetic, digits, tolerance)
        self._drift, self._variance = (
            StateFunction(f, what, settings=settings) if is_function(f) else Constant(f, what)
            for what, f in coefficients.items()
        )
        self._coefficients = self._drift, self._variance
        if isinstance(self._variance, Constant) and sign(self._variance.value) in (-1, 0):
            raise InvalidModelError(
                f"The variance is {self._variance.value} everywhere. It must be positive."
            )
        self._given = given
        self._has_symbols = has_symbols(given)
        if settings.arithmetic != "float" and not self._has_symbols:
            with contextlib.suppress(AccuracyError):  # Floats tell at once whether the model is sound.
                self._numeric()
        self._engine = DiffusionEngine(
            None if self._has_symbols else self._numeric, self._closed_form, settings
        )

    def __repr__(self) -> str:
        return f"<Diffusion on {self._states}, {self._settings.arithmetic} arithmetic>"

    @property
    def domain(self) -> tuple[Any, Any]:
        """The lower and the upper end."""
        return self._states.ends

    @property
    def states(self) -> Interval:
        """The domain, as something that `in` can test."""
        return self._states

    def log_stationary(self) -> Callable[[Any], Scalar]:
        def log_density(state: Any) -> Scalar:
            x = self._locate(state)
            if self._settings.is_exact_for([x]) or self._settings.arithmetic == "mp" or x in self.domain:
                return self._logarithm(self.stationary()(x))
            name = "logarithm of the stationary law"
            return self._ask(
                Question(name, lambda s: s.log_density(x), lambda s: ExtendedFloat(1.0), points=(x,))
            )

        return log_density

    def scale_density(self, reference: Any = None) -> Callable[[Any], Scalar]:
        """`s(x) = exp(-∫ 2 drift / variance)`, integrated from `reference`. Whitt (1992), eq. 41.

        The default reference is the lower end, as in the paper, if that is finite and the variance is
        positive there. Otherwise it is the first that lies inside the domain of 0, the middle, and 1 away
        from the finite end.

        >>> round(Diffusion(-1, 2, (0, math.inf)).scale_density()(1), 10)
        2.7182818285
        """
        origin = self._reference() if reference is None else self._locate(reference)
        return lambda state: self._weight(self._locate(state), origin, speed=False)

    def speed_density(self, reference: Any = None) -> Callable[[Any], Scalar]:
        """`m(x) = 2 / (variance(x) s(x))`, with `s` from `scale_density`. Whitt (1992), eq. 40."""
        origin = self._reference() if reference is None else self._locate(reference)
        return lambda state: self._weight(self._locate(state), origin, speed=True)

    def birth_death_approximation(self, spacing: Any, domain: tuple[Any, Any] | None = None) -> BirthDeath:
        """A birth-death process whose states are grid points, `spacing` apart. Whitt (1992), eq. 51.

        The grid starts at the lower end of `domain`, which by default is the diffusion's own, with an
        infinite end moved to where the density has become negligible. Where eq. 51 would give a negative
        rate, that rate is 0 and the other keeps the drift.

        >>> chain = Diffusion(0, 1, (0, 1)).birth_death_approximation(0.25)
        >>> chain.states
        [0.0, 0.25, 0.5, 0.75, 1.0]
        """
        step = exactly(read_number(spacing, "spacing"))
        if has_symbols([step]) or not step > 0:
            raise InvalidModelError(f"spacing must be a positive number, not {spacing}.")
        lower, upper = self._grid_ends(self._states if domain is None else _read_domain(domain), step)
        count = int(Fraction(upper - lower) / step) + 1
        if count > _MOST_GRID_POINTS:
            raise LimitError(f"The grid would have {count:.3g} points. Give a wider spacing, or a domain.")
        if count < 2:
            raise InvalidModelError(f"A spacing of {spacing} is wider than the domain. Give a smaller one.")
        grid = [lower + k * step for k in range(count)]
        if self._settings.arithmetic == "float":
            grid, step = [float(x) for x in grid], float(step)
        tables = (tabulate(f.function, grid, f.what, self._settings) for f in (self._drift, self._variance))
        birth, death = [], []
        for drift, variance in zip(*(table.tolist() for table in tables), strict=True):
            if self._settings.arithmetic != "float":
                drift, variance, step = exactly(drift), exactly(variance), Fraction(step)
            flow, spread = drift / step, variance / step**2
            spread = abs(flow) if sign(spread - abs(flow)) == -1 else spread
            birth.append((spread + flow) / 2)
            death.append((spread - flow) / 2)
        chain = BirthDeath(birth, death, **self._settings.keywords())
        chain._states = States(grid)
        return chain

    def simulate(self, horizon: Any, start: Any = None, rng: Any = None, *, step: Any = None) -> Path:
        """A sample path from time 0 to `horizon`, seen at equal steps of at most `step`.

        The default step is a small part of the time that the process needs to cross its usual range. Where
        steps are not exact, estimates' `warnings` say what they cost. `start` is a state, or a mapping from
        states to probabilities; the default is the stationary law. `rng` is a seed or a NumPy `Generator`.

        >>> path = Diffusion(-1, 1, (0, math.inf)).simulate(10, start=2, rng=1, step=0.01)
        >>> len(path.values), float(path.values[0])
        (1001, 2.0)
        """
        length, generator = read_horizon(horizon), read_rng(rng)
        simulator = self._simulator(None if step is None else read_horizon(step, name="step"))
        return simulator.run(length, self._draw_starts(start, 1, generator), generator)

    def _simulator(self, step: float | None = None) -> DiffusionSimulator:
        return DiffusionSimulator(self._scheme, self._plain_reward, step)

    def _draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._scheme.stationary(count, rng)

    def _plain_reward(self, f: Any) -> Callable[[Any], Any]:
        return self._read_reward(f).function

    @cached_property
    def _scheme(self) -> Scheme:
        read_floats(object_array(self._given), "the diffusion")
        if self._exact_steps is not None:
            scheme, parameters = self._exact_steps
            return scheme(*read_floats(object_array(parameters), "the diffusion").tolist())
        lower, upper = map(nearest_float, self.domain)
        drift, variance = self._drift, self._variance
        if isinstance(drift, Constant) and isinstance(variance, Constant) and math.isinf(upper - lower):
            barrier = lower if math.isfinite(lower) else upper
            return ReflectedBrownian(nearest_float(drift.value), nearest_float(variance.value), barrier)
        return GridSteps(Coefficients(drift.function, variance.function, lower, upper))

    def _numeric(self) -> Refinement:
        return self._refinement

    @cached_property
    def _refinement(self) -> Refinement:
        lower, upper = map(nearest_float, self.domain)
        settings = self._settings
        if settings.arithmetic != "float":
            settings = Settings("float", FLOAT_DIGITS, settings.tolerance, inferred=True)
        return Refinement(self._drift, self._variance, lower, upper, settings)

    def _closed_form(self) -> Engine:
        from ..solvers.closed_forms.diffusion import DiffusionForms

        forms = DiffusionForms(self._drift, self._variance, self._states.lower, self._states.upper)
        return ClosedForms(forms, self._settings)

    def _sample_states(self) -> list[float]:
        lower, upper = map(nearest_float, self.domain)
        if math.isfinite(upper - lower):
            return np.linspace(lower, upper, 24)[1:-1].tolist()
        origin = next((end for end in (lower, upper) if math.isfinite(end)), 0.0)
        points = (origin + side * distance for distance in _WATCHED for side in (-1, 1))
        return [x for x in points if not (x <= lower or x >= upper)]

    def _locate(self, state: Any) -> InputNumber:
        x = read_number(state, "the state")
        if x not in self._states:
            raise InvalidModelError(f"There is no state {state!r:.80}. The domain is {self._states}.")
        return x

    def _read_function(self, f: Any, what: str) -> StateFunction:
        if f is None:
            return Identity()
        if not callable(f) or is_mapping(f):
            raise InvalidModelError(
                f"On a diffusion, give {what} as a function of the state, such as lambda x: x > 1."
            )
        return StateFunction(f, what, settings=self._settings)

    def _reference(self) -> InputNumber:
        lower, upper = self._states.lower, self._states.upper
        with contextlib.suppress(*USER_FAULTS):
            if lower is not None and sign(self._variance.function(lower)) in (1, None):
                read_number(self._drift.function(lower), "the drift")
                return lower
        if _order(lower, 0) == 1 == _order(0, upper):
            return 0
        if lower is None or upper is None:
            return self.domain[0] + 1 if upper is None else upper - 1
        return (exactly(lower) + exactly(upper)) * Fraction(1, 2)

    def _weight(self, x: InputNumber, origin: InputNumber, speed: bool) -> Scalar:
        def evaluate(solver: Any) -> Any:
            if isinstance(solver, DiffusionSolver):
                return solver.speed(x, origin) if speed else solver.scale(x, origin)
            import sympy

            # The stationary density is the speed density, up to a constant.
            def density(point: InputNumber) -> Any:
                return _as_expression(solver, solver.density(point))

            def variance(point: InputNumber) -> Any:
                return sympy.S.One * exactly(
                    read_number(self._variance.function(exactly(point)), "the variance")
                )

            m = 2 * density(x) / (density(origin) * variance(origin))
            return m if speed else 2 / (variance(x) * m)

        return self._ask(Question(f"{'speed' if speed else 'scale'} density", evaluate, points=(x, origin)))

    def _grid_ends(self, interval: Interval, step: InputNumber) -> list[InputNumber]:
        ends = []
        for side, (end, own) in enumerate(zip(interval.ends, self.domain, strict=True)):
            end = own if end in (-math.inf, math.inf) else self._locate(end)
            if end in (-math.inf, math.inf) and not self._has_symbols:
                end = round(Fraction(self._refinement.extent()[side]) / step) * step
            if end in (-math.inf, math.inf) or has_symbols([end]):
                raise NoClosedFormError("A grid needs ends that are numbers. Give them with domain=.")
            ends.append(exactly(end))
        return ends


def _as_expression(solver: Any, value: Any) -> Any:
    return value if hasattr(value, "is_Add") else solver.arithmetic.to_output(value)


def _order(first: InputNumber | None, second: InputNumber | None) -> int | None:
    """The sign of `second - first`. None among them is an infinite end, on its own side."""
    return 1 if first is None or second is None else sign(exactly(second) - exactly(first))


def _read_domain(domain: Any) -> Interval:
    if not isinstance(domain, tuple | list | np.ndarray) or len(domain) != 2:
        raise InvalidModelError(f"domain must be a pair (lower, upper), not {domain!r:.80}.")
    ends = [nearest_float(end) if is_constant(end) else math.nan for end in domain]
    empty = InvalidModelError(
        f"The domain from {domain[0]} to {domain[1]} is empty. Give (lower, upper) with lower < upper."
    )
    if ends[0] == math.inf or ends[1] == -math.inf:
        raise empty
    lower, upper = (
        None if end is None or math.isinf(size) else read_number(end, f"the {name} end of the domain")
        for end, size, name in zip(domain, ends, ("lower", "upper"), strict=True)
    )
    if _order(lower, upper) in (-1, 0):
        raise empty
    return Interval(lower, upper)


def _samples(coefficient: Any, what: str, states: Interval) -> list[InputNumber]:
    """Enough values to tell their type. Only on an integer does a fraction in a formula stay one."""
    if not is_function(coefficient):
        return [read_number(coefficient, what)]
    ends = [end for end in map(nearest_float, states.ends) if math.isfinite(end)]
    whole = {round(end) + step for end in [0, *ends] if abs(end) < _LARGEST_WHOLE for step in (-1, 0, 1)}
    values = []
    places: list[float] = [x for x in whole if x in states]
    for x in places or inner_points(*map(nearest_float, states.ends))[:1]:
        with contextlib.suppress(*USER_FAULTS), np.errstate(all="ignore"):  # The solver reports real faults.
            values.append(read_number(coefficient(x), what))
    return values
