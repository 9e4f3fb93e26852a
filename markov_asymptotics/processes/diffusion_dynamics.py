"""The dynamics of a diffusion, from its coefficients and its domain."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from ..arguments import Rate, SetOfStates
from ..arithmetic.inputs import (
    InputNumber,
    has_symbols,
    is_constant,
    is_function,
    nearest_float,
    object_array,
    read_number,
    sign,
)
from ..arithmetic.settings import FLOAT_DIGITS, Options, Settings
from ..errors import AccuracyError, InvalidModelError
from ..functions.on_floats import SymbolFound
from ..functions.state_function import Constant, StateFunction
from ..functions.tabulate import USER_ERRORS
from ..runtime.global_state import LOCK, cached_property
from ..simulation.protocol import Simulator, read_floats
from ..solvers.closed_forms.engine import ClosedForms
from ..solvers.diffusion.engine import DiffusionEngine, Refinement
from ..solvers.diffusion.sampling import inner_points
from ..solvers.killed.diffusion import KilledDiffusion
from ..solvers.killed.intervals import Intervals
from ..solvers.killed.protocol import StateSet
from ..solvers.protocol import Engine
from .dynamics import Dynamics, RoughLaw
from .interval_sets import read_intervals
from .spaces import IntervalSpace
from .states import Interval, order

if TYPE_CHECKING:
    from ..simulation.diffusion import Scheme

_LARGEST_WHOLE = 10**6  # On a larger integer, `2**x` may never return.

Domain = tuple[InputNumber | None, InputNumber | None]
# A scheme whose steps are exact, and the parameters to call it with.
ExactSteps = tuple[Callable[..., "Scheme"], tuple[InputNumber, ...]]


class DiffusionDynamics(Dynamics):
    space: IntervalSpace
    engine: DiffusionEngine
    skips_no_state = True

    def __init__(
        self,
        drift: Rate,
        variance: Rate,
        domain: Domain,
        options: Options,
        exact_steps: ExactSteps | None = None,
    ) -> None:
        self._exact_steps = exact_steps
        with LOCK:  # SymPy changes mpmath's global precision as it works.
            interval = read_domain(domain)
            self.space = IntervalSpace(interval)
            coefficients: dict[str, Rate] = {
                what: self.space.freeze(f, what) if is_function(f) else f
                for what, f in (("the drift", drift), ("the variance", variance))
            }
            numbers = [end for end in (interval.lower, interval.upper) if end is not None]
            for what, coefficient in coefficients.items():
                numbers += _samples(coefficient, what, interval)
            try:
                self._set_up(coefficients, numbers, options)
            except SymbolFound as found:  # A mesh looks at all of the domain, as no sample does.
                self._set_up(coefficients, [*numbers, found.value], options)

    def _set_up(self, coefficients: dict[str, Rate], numbers: list[InputNumber], options: Options) -> None:
        self.settings = settings = Settings.choose([object_array(numbers)], **options)
        self.coefficients = self.drift, self.variance = tuple(
            StateFunction(f, what, settings=settings) if is_function(f) else Constant(f, what)
            for what, f in coefficients.items()
        )
        if isinstance(self.variance, Constant) and sign(self.variance.value) in (-1, 0):
            raise InvalidModelError(f"The variance is {self.variance.value} everywhere. It must be positive.")
        self._numbers, self.has_symbols = numbers, has_symbols(numbers)
        if settings.arithmetic != "float" and not self.has_symbols:
            with contextlib.suppress(AccuracyError):  # Floats tell at once whether the model is sound.
                self._numeric()
        self.engine = DiffusionEngine(
            None if self.has_symbols else self._numeric, self._closed_form, settings
        )

    def numbers(self) -> Iterable[InputNumber]:
        return self._numbers

    def float_engine(self) -> Engine:
        return DiffusionEngine(self._numeric, self._closed_form, self.refinement.settings)

    def read_set(self, given: SetOfStates, what: str) -> Intervals:
        return read_intervals(self.space, self.settings, given, what)

    def killed(self, sets: Sequence[StateSet]) -> KilledDiffusion:
        return KilledDiffusion(self.engine, cast("Sequence[Intervals]", sets), self.space.states.ends)

    def rough_law(self) -> RoughLaw:
        return RoughLaw(*self.refinement.masses())

    def make_simulator(self, step: float | None) -> Simulator:
        from ..simulation.diffusion import DiffusionSimulator

        return DiffusionSimulator(self._scheme, self.plain_reward, step)

    @property
    def steps(self) -> Literal["exact", "approximate"]:
        from ..simulation.grid_steps import GridSteps

        return "approximate" if isinstance(self._scheme, GridSteps) else "exact"

    def draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._scheme.stationary(count, rng)

    @cached_property
    def _scheme(self) -> Scheme:
        from ..simulation.coefficient_table import DriftAndVariance
        from ..simulation.exact_steps import ReflectedBrownian
        from ..simulation.grid_steps import GridSteps

        read_floats(object_array(self._numbers), "the diffusion")
        if self._exact_steps is not None:
            scheme, parameters = self._exact_steps
            return scheme(*read_floats(object_array(parameters), "the diffusion").tolist())
        lower, upper = self.space.ends
        drift, variance = self.drift, self.variance
        if isinstance(drift, Constant) and isinstance(variance, Constant) and math.isinf(upper - lower):
            barrier = lower if math.isfinite(lower) else upper
            return ReflectedBrownian(nearest_float(drift.value), nearest_float(variance.value), barrier)
        return GridSteps(DriftAndVariance(drift.function, variance.function, lower, upper))

    def _numeric(self) -> Refinement:
        return self.refinement

    @cached_property
    def refinement(self) -> Refinement:
        lower, upper = self.space.ends
        settings = self.settings
        if settings.arithmetic != "float":
            settings = Settings("float", FLOAT_DIGITS, settings.tolerance, inferred=True)
        return Refinement(self.drift, self.variance, lower, upper, settings)

    def _closed_form(self) -> Engine:
        from ..solvers.closed_forms.diffusion import DiffusionForms

        forms = DiffusionForms(self.drift, self.variance, self.space.states.lower, self.space.states.upper)
        return ClosedForms(forms, self.settings)


def read_domain(domain: Domain) -> Interval:
    if not isinstance(domain, tuple | list | np.ndarray) or len(domain) != 2:
        raise InvalidModelError(f"domain must be a pair (lower, upper), not {domain!r:.80}.")
    ends = [nearest_float(end) if end is not None and is_constant(end) else math.nan for end in domain]
    empty = InvalidModelError(
        f"The domain from {domain[0]} to {domain[1]} is empty. Give (lower, upper) with lower < upper."
    )
    if ends[0] == math.inf or ends[1] == -math.inf:
        raise empty
    lower, upper = (
        None if end is None or math.isinf(size) else read_number(end, f"the {name} end of the domain")
        for end, size, name in zip(domain, ends, ("lower", "upper"), strict=True)
    )
    if order(lower, upper) in (-1, 0):
        raise empty
    return Interval(lower, upper)


def _samples(coefficient: Rate, what: str, states: Interval) -> list[InputNumber]:
    """Enough values to tell their type. Only on an integer does a fraction in a formula stay one."""
    if not is_function(coefficient):
        return [read_number(coefficient, what)]
    ends = [end for end in map(nearest_float, states.ends) if math.isfinite(end)]
    whole = {round(end) + step for end in [0, *ends] if abs(end) < _LARGEST_WHOLE for step in (-1, 0, 1)}
    values = []
    places: list[float] = [x for x in whole if x in states]
    for x in places or inner_points(*map(nearest_float, states.ends))[:1]:
        with contextlib.suppress(*USER_ERRORS), np.errstate(all="ignore"):  # The solver reports real faults.
            values.append(read_number(coefficient(x), what))
    return values
