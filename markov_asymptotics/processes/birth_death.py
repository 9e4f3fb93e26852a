"""Birth-death processes, bounded or not."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Iterable, Sequence, Sized
from functools import partial
from typing import NamedTuple, NoReturn, TypeGuard

import numpy as np

from ..arguments import FunctionOfState, Rate
from ..arithmetic.inputs import (
    InputNumber,
    by_state,
    has_symbols,
    is_constant,
    is_function,
    nearest_float,
    object_array,
    read_number,
)
from ..arithmetic.settings import ArithmeticName, Options, Settings
from ..averages import potential_theory
from ..errors import InvalidModelError, LimitError, MarkovError
from ..functions.frozen import Frozen
from ..functions.state_function import Constant, StateFunction, Tabulated
from ..functions.tabulate import tabulate
from ..runtime.global_state import cached_property
from ..simulation.protocol import Simulator, read_floats
from ..solvers.chains.structures import check_flag
from ..solvers.cost_model import Cost
from ..solvers.events import Channel
from ..solvers.killed.protocol import KilledEngine, StateSet
from ..solvers.meter import check_exact
from ..solvers.protocol import Point
from ..solvers.truncation.birth_death import BirthDeathTruncation, reflected_chain
from ..solvers.truncation.tails import check_rates
from .dynamics import ROUGH, Annotations, Dynamics, RoughLaw
from .events import ChannelEvents
from .finite import FiniteDynamics, float_law, float_rewards
from .process import Process
from .sizes import BirthDeathEvents, Counts, Size, UnboundedEngine, killed_counts, read_size, size_forms
from .spaces import MOST_STATES, FiniteSpace, NaturalNumbers
from .states import States, read_by_state

_SAMPLED_STATES = 16
_CHECKED_STATES = 2_000
_MOST_START_STATES = 2**24
_NEGLIGIBLE_MASS = 1e-9
_QUICK_TO_READ, _SECONDS_TO_READ = 100_000, 5e-5  # States, and the time for one in exact arithmetic.
_BYTES_OF_STATE = 72  # For the mean and the asymptotic variance in floats.

Rates = Rate | Sequence[InputNumber] | np.ndarray


class BirthDeath(Process):
    """A process on the states 0, 1, 2, ... that moves by one at a time.

    Parameters:
        birth, death: Each rate is a constant, a function of the state, or a sequence of `capacity + 1`
            values. The death rate at 0 and the birth rate at the capacity are ignored.
        capacity: The highest state, which may be a SymPy integer symbol. None leaves the process unbounded,
            unless a rate is a sequence.
        reducible: As for `CTMC`, with a capacity: the process may be absorbed at both ends.
        arithmetic, digits, tolerance: As for `CTMC`.

    >>> balking = BirthDeath(birth=lambda n: 2 / (n + 1), death=1)
    >>> round(balking.time_average().mean, 12)
    2.0
    """

    def __init__(
        self,
        birth: Rates,
        death: Rates,
        capacity: Size | None = None,
        *,
        reducible: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        options = Options(arithmetic=arithmetic, digits=digits, tolerance=tolerance)
        check_flag(reducible, "reducible")
        super().__init__(birth_death_dynamics(birth, death, capacity, options, reducible=reducible))


class Jump(NamedTuple):
    """A kind of transition: the change in the state, its rate, and its names as an event."""

    step: int
    rate: Rate | StateFunction
    names: tuple[str, ...]


def birth_death_dynamics(
    birth: Rates,
    death: Rates,
    capacity: Size | None,
    options: Options,
    jumps: Sequence[Jump] = (),
    annotations: Annotations | None = None,
    labels: Sequence[InputNumber] | None = None,
    reducible: bool | None = None,
) -> Dynamics:
    """`jumps` split the births and deaths into named events, and `labels` replace 0 to `capacity`."""
    birth, death = by_state(birth, "the birth rate"), by_state(death, "the death rate")
    if capacity is None:
        lengths = [len(rate) for rate in (birth, death) if _is_sequence(rate)]
        capacity = max(lengths[0] - 1, 0) if lengths else None
    capacity = None if capacity is None else read_capacity(capacity)
    size = capacity + 1 if isinstance(capacity, int) else None
    if size is not None:
        _check_capacity(size - 1)
    else:
        birth, death = (
            NaturalNumbers().freeze(rate, what) if is_function(rate) else rate
            for rate, what in ((birth, "the birth rate"), (death, "the death rate"))
        )
    if has_symbols([capacity]):
        if _is_sequence(birth) or _is_sequence(death):
            raise InvalidModelError("With a symbolic capacity, give each rate as a number or a function.")
        settings = Settings.choose([object_array([capacity])], **options)
        dynamics: _BirthDeathDynamics = _SymbolicCapacity(
            *_read_rates(birth, death, None, settings), settings, capacity
        )
    else:
        dynamics = _with_known_states(birth, death, size, options, labels, reducible)
    dynamics.jumps, dynamics.annotations = jumps or dynamics.jumps, annotations or Annotations()
    return dynamics


def _with_known_states(
    birth: Rates,
    death: Rates,
    size: int | None,
    options: Options,
    labels: Sequence[InputNumber] | None,
    reducible: bool | None,
) -> _BirthDeathDynamics:
    rates = _read_rates(birth, death, size, None)
    if size is not None and size > _QUICK_TO_READ:
        likely = Settings.choose(map(_sample, rates), **options)
        if likely.arithmetic == "exact":
            check_exact(_SECONDS_TO_READ * size, 0)
    samples = [_sample(rate) if size is None else _distinct(rate, size) for rate in rates]
    settings = Settings.choose(samples, **options)
    if settings.arithmetic != "float":
        rates = _read_rates(birth, death, size, settings)
    if size is None:
        return _Unbounded(*rates, settings)
    return _Bounded(*rates, settings, States(range(size) if labels is None else labels), reducible)


class _BirthDeathDynamics(Dynamics):
    skips_no_state = True
    capacity: Size | None = None

    def __init__(self, birth: StateFunction, death: StateFunction, settings: Settings) -> None:
        self.settings = settings
        self.jumps: Sequence[Jump] = Jump(1, birth, ("birth",)), Jump(-1, death, ("death",))

    def make_events(self) -> ChannelEvents:
        channels = []
        for jump in self.jumps:
            rate = self._rate_of(jump)
            end = 0 if jump.step < 0 else self.capacity if jump.step > 0 else None
            inside = () if end is None else (StateFunction(partial(operator.ne, end), "the states"),)
            if not (isinstance(rate, Constant) and rate.value == 0):
                channels.append(Channel(jump.step, (rate, *inside), jump.names))
        known = dict.fromkeys(name for jump in self.jumps for name in jump.names)
        return BirthDeathEvents(self.space, channels, list(known), self.settings)

    def make_simulator(self, step: float | None) -> Simulator:
        from ..simulation.birth_death import BirthDeathChain
        from ..simulation.chain import Naming

        steps, _, names = zip(*self.jumps, strict=True)
        states = self.space.states
        labels = states.labels if isinstance(states, States) and not self.space.numbered else None
        naming = Naming(labels, names, partial(float_rewards, self))
        return BirthDeathChain(steps, self._float_rates, self.space.size, naming, self._float_event_rate)

    def _float_rates(self, states: range) -> np.ndarray:
        """A row for each kind of transition, with 0 where it would leave the state space."""
        rows, size = np.zeros((len(self.jumps), len(states))), self.space.size
        for coefficient in self.coefficients:
            coefficient.check()
        for row, jump in zip(rows, self.jumps, strict=True):
            first = max(states.start, -jump.step)
            stop = states.stop if size is None else min(states.stop, size - jump.step)
            if first >= stop:
                continue
            function = self._rate_of(jump)
            if isinstance(function, Constant | Tabulated):
                given = function.table(1) if isinstance(function, Constant) else function.table(stop)[first:]
            else:
                given = tabulate(function.function, range(first, stop), function.what, function.settings)
            floats = read_floats(given, function.what)
            check_rates(floats, function.what, first)
            row[first - states.start : stop - states.start] = floats
        return rows

    def _float_event_rate(self) -> float:
        if (chain := self.whole_chain) and not chain.has_one_class:  # Then a bound for every class.
            return float(
                self._float_rates(range(chain.structure.size)).sum(axis=0)[chain.structure.recurrent].max()
            )
        law = self.rough_law().masses
        likely = np.flatnonzero(law > _NEGLIGIBLE_MASS * law.max())
        states = range(likely[0], likely[-1] + 1)
        return float(self._float_rates(states).sum(axis=0) @ law[states.start : states.stop])

    def _rate_of(self, jump: Jump) -> StateFunction:
        if isinstance(jump.rate, StateFunction):
            return jump.rate
        what = f"the rate of {jump.names[-1]!r}"
        if is_function(jump.rate):
            return StateFunction(jump.rate, what, settings=self.settings)
        return Constant(jump.rate, what)


class _Bounded(_BirthDeathDynamics, FiniteDynamics):
    def __init__(
        self,
        birth: StateFunction,
        death: StateFunction,
        settings: Settings,
        states: States,
        reducible: bool | None,
    ) -> None:
        # Only the values are kept, so the functions need not pickle.
        birth, death = (Tabulated(rate.table(len(states)), rate.what) for rate in (birth, death))
        super().__init__(birth, death, settings)
        self.space, self.capacity = FiniteSpace(states), len(states) - 1
        self.engine = reflected_chain(birth, death, len(states), settings, reducible)


class _Unbounded(_BirthDeathDynamics):
    def __init__(self, birth: StateFunction, death: StateFunction, settings: Settings) -> None:
        super().__init__(birth, death, settings)
        self.space, self.coefficients = Counts(), (birth, death)
        numeric = (
            None if settings.arithmetic == "exact" else partial(BirthDeathTruncation, birth, death, settings)
        )
        self.engine = engine = UnboundedEngine(numeric, birth, death, settings)
        self._truncation = engine.first if isinstance(engine.first, BirthDeathTruncation) else None

    def numbers(self) -> Iterable[InputNumber]:
        return [x for rate in self.coefficients for x in self.space.values(rate, self.space.points())]

    def float_engine(self) -> BirthDeathTruncation:
        return self._float_truncation

    def rough_law(self) -> RoughLaw:
        return RoughLaw(np.arange(len(self._masses)), self._masses)

    def draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """By inversion. Under a heavy tail, the law is found as far out as the draws reach."""
        uniforms, law, mode = rng.random(count), self._masses, self._masses.argmax()
        while (mass := self._modal_probability / law[mode]) < min(uniforms.max(), 1 - _NEGLIGIBLE_MASS):
            if 2 * len(law) > _MOST_START_STATES:
                raise _too_wide()
            law = float_law(self._float_truncation.reflected(2 * len(law)))
        below = np.cumsum(law)
        return np.searchsorted(below, np.minimum(uniforms / mass, 1 - 2**-52) * below[-1], side="right")

    def listed_points(self) -> np.ndarray:
        return np.arange(self._truncation.extent() if self._truncation else _CHECKED_STATES)

    def is_recurrent_passage(self, source: Point, target: Point) -> bool:
        return (
            not self._truncation or has_symbols([source, target]) or not self._truncation.has_transient_states
        )

    def killed(self, sets: Sequence[StateSet]) -> KilledEngine:
        return killed_counts(self, sets, None)

    @cached_property
    def _float_truncation(self) -> BirthDeathTruncation:
        birth, death = (  # Millions of copies of a Fraction would be slow to read.
            Constant(nearest_float(rate.value), rate.what) if isinstance(rate, Constant) else rate
            for rate in self.coefficients
        )
        return BirthDeathTruncation(birth, death, ROUGH)

    @cached_property
    def _masses(self) -> np.ndarray:
        try:
            count = self._float_truncation.extent()
        except LimitError:
            raise _too_wide() from None
        return float_law(self._float_truncation.reflected(count))

    @cached_property
    def _modal_probability(self) -> float:
        question = potential_theory.density(int(self._masses.argmax()))
        return nearest_float(self._float_truncation.answer(question).value)


class _SymbolicCapacity(_BirthDeathDynamics):
    capacity: Size

    def __init__(
        self, birth: StateFunction, death: StateFunction, settings: Settings, capacity: Size
    ) -> None:
        super().__init__(birth, death, settings)
        self.space, self.capacity, self.coefficients = Counts(capacity), capacity, (birth, death)
        self.engine = size_forms(birth, death, capacity, settings)

    def numbers(self) -> Iterable[InputNumber]:
        return [self.capacity]

    def killed(self, sets: Sequence[StateSet]) -> KilledEngine:
        return killed_counts(self, sets, self.capacity)

    def _refuse(self, step: float | None = None) -> NoReturn:
        raise InvalidModelError(
            f"This needs numbers, but the capacity is {self.capacity}. Give a number in place of each symbol."
        )

    float_engine = rough_law = make_simulator = _refuse


def _check_capacity(capacity: int) -> None:
    advice = "Leave it out for an unbounded process."
    if capacity > MOST_STATES:
        raise LimitError(f"A capacity can be {MOST_STATES:,} at most. {advice}")
    Cost(0, _BYTES_OF_STATE * capacity).check(f"A capacity of {capacity:,}", advice)


def _too_wide() -> LimitError:
    return LimitError(
        "The stationary law spreads over too many states to draw a start from it. Give a start."
    )


def _is_sequence(rate: Rates) -> TypeGuard[Sized]:
    return isinstance(rate, Sized) and not (
        isinstance(rate, str | dict) or is_constant(rate) or callable(rate)
    )


def read_capacity(value: object) -> Size:
    if isinstance(value, float) and value == np.inf:
        raise InvalidModelError("capacity is infinite. For an unbounded process, pass capacity=None.")
    return read_size(value, "capacity", least=0)


class _Rate(StateFunction):
    """A function that is never called in the one state that the transition cannot leave."""

    def __init__(
        self, function: FunctionOfState, what: str, unused: int | None, settings: Settings | None
    ) -> None:
        super().__init__(function, what, settings=settings)
        self._unused = unused

    def _tabulate(self, start: int, stop: int) -> np.ndarray:
        before = int(self._unused == start)
        after = int(self._unused == stop - 1 and stop - start > before)
        called = super()._tabulate(start + before, stop - after)
        padding = np.zeros(1, dtype=called.dtype)
        return np.concatenate([padding[:before], called, padding[:after]]) if before or after else called


def _read_rates(
    birth: Rates, death: Rates, size: int | None, settings: Settings | None
) -> tuple[StateFunction, StateFunction]:
    def read(rate: Rates, what: str, unused: int | None) -> StateFunction:
        if is_constant(rate) or isinstance(rate, str) or rate is None:
            return Constant(read_number(rate, what), what)
        if callable(rate):
            return _Rate(rate, what, unused, settings)
        if size is None:
            raise InvalidModelError(
                f"Give {what} as a number, a function of the state or a sequence by state."
            )
        return Tabulated(read_by_state(rate, range(size), what), what)

    return read(birth, "the birth rate", size and size - 1), read(death, "the death rate", 0)


def _distinct(rate: StateFunction, size: int) -> np.ndarray:
    return rate.table(1 if isinstance(rate, Constant) else size)


def _sample(rate: StateFunction) -> np.ndarray:
    """Enough rates to tell their type. They may fail beyond a state where births stop."""
    if isinstance(rate.function, Frozen) and has_symbols(watched := rate.function.values.values()):
        return object_array(watched)
    with contextlib.suppress(MarkovError):
        return rate.table(_SAMPLED_STATES)
    return rate.table(2)
