"""Birth-death processes, bounded or not."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Sequence, Sized
from functools import partial
from typing import Any

import numpy as np

from ..arithmetic.inputs import has_symbols, is_constant, is_function, nearest_float, object_array, read_count
from ..arithmetic.settings import ArithmeticName, Settings
from ..averages import potential_theory
from ..errors import InvalidModelError, LimitError, MarkovError
from ..functions.frozen import Frozen
from ..functions.state_function import Constant, StateFunction, Tabulated
from ..functions.tabulate import tabulate
from ..runtime.global_state import cached_property
from ..simulation.birth_death import BirthDeathChain
from ..simulation.chain import Naming
from ..simulation.protocol import Simulator, read_floats
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.chains.structures import birth_death_structure
from ..solvers.closed_forms.engine import ClosedForms, NumericOrClosedForm
from ..solvers.cost_model import Cost
from ..solvers.events import Channel
from ..solvers.meter import check_exact
from ..solvers.protocol import Engine
from ..solvers.truncation.engine import Truncation
from ..solvers.truncation.tails import check_rates
from .countable import FOR_STARTS, MOST_STATES, CountableProcess, float_law, read_by_state
from .events import ChannelEvents, Events
from .states import Naturals, States

_SAMPLED_STATES = 16
_CHECKED_STATES = 2_000
_MOST_START_STATES = 2**24
_NEGLIGIBLE_MASS = 1e-9
_QUICK_TO_READ, _SECONDS_TO_READ = 100_000, 5e-5  # States, and the time for one in exact arithmetic.
_BYTES_OF_STATE = 72  # For the mean and the asymptotic variance in floats.

# A kind of transition: its step, its rate as a constant or a function, and its names as an event.
Kind = tuple[int, Any, tuple[str, ...]]


class BirthDeath(CountableProcess):
    """A process on the states 0 to `capacity` that moves by one at a time; None leaves it unbounded.

    A rate is a constant, a function of the state, or a sequence of `capacity + 1` values by state. The
    death rate at 0 and the birth rate at the capacity are ignored. The other arguments are those of `CTMC`.

    >>> balking = BirthDeath(birth=lambda n: 2 / (n + 1), death=1)
    >>> round(balking.time_average().mean, 12)
    2.0
    """

    _kinds: Sequence[Kind]

    def __init__(
        self,
        birth: Any,
        death: Any,
        capacity: int | None = None,
        *,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        if capacity is None:
            lengths = [len(r) for r in (birth, death) if _is_sequence(r)]
            capacity = max(lengths[0] - 1, 0) if lengths else None
        size = None if capacity is None else read_capacity(capacity) + 1
        if size is not None:
            _check_capacity(size - 1)
        else:
            birth, death = (
                self._freeze(rate, what) if is_function(rate) else rate
                for rate, what in ((birth, "the birth rate"), (death, "the death rate"))
            )
        rates = _read_rates(birth, death, size, None)
        if size is not None and size > _QUICK_TO_READ:
            likely = Settings.choose(map(_sample, rates), arithmetic, digits, tolerance)
            if likely.arithmetic == "exact":
                check_exact(_SECONDS_TO_READ * size, 0)
        samples = [_sample(rate) if size is None else _distinct(rate, size) for rate in rates]
        settings = Settings.choose(samples, arithmetic, digits, tolerance)
        if settings.arithmetic != "float":
            rates = _read_rates(birth, death, size, settings)
        if size is not None:  # Only the values are kept, so the functions need not pickle.
            birth, death = (Tabulated(rate.table(size), rate.what) for rate in rates)
            rates = birth, death
        self._kinds = (1, rates[0], ("birth",)), (-1, rates[1], ("death",))
        self._finite, self._rates = size is not None, rates
        if size is None:
            self._states, self._coefficients = Naturals(), rates
            numeric = None if settings.arithmetic == "exact" else partial(Truncation, *rates, settings)
            self._engine = NumericOrClosedForm(numeric, partial(_closed_forms, *rates, settings), settings)
        else:
            self._states = States(range(size))
            up, down = (settings.rates(rate.table(size)) for rate in rates)
            check_rates(up[:-1], rates[0].what)
            check_rates(down[1:], rates[1].what, first_state=1)
            self._engine = AdaptivePrecision(birth_death_structure(up, down), settings)

    def _list_events(self) -> Events:
        size, settings = len(self._states) if self._finite else None, self._engine.settings
        channels = []
        for step, given, names in self._kinds:
            rate = self._as_function(given, names)
            end = 0 if step < 0 else size - 1 if size and step > 0 else None
            inside = () if end is None else (StateFunction(partial(operator.ne, end), "the states"),)
            if not (isinstance(rate, Constant) and rate.value == 0):
                channels.append(Channel(step, (rate, *inside), names))
        known = dict.fromkeys(name for _, _, names in self._kinds for name in names)
        return ChannelEvents(channels, list(known), self._states, size, settings)

    def _build_simulator(self) -> Simulator:
        steps, _, names = zip(*self._kinds, strict=True)
        size = len(self._states) if self._finite else None
        plain = size is None or self._states.labels == range(size)
        naming = Naming(None if plain else self._states.labels, names, self._float_rewards)
        return BirthDeathChain(steps, self._float_rates, size, naming, self._float_event_rate)

    def _float_rates(self, states: range) -> np.ndarray:
        """A row for each kind of transition, with 0 where it would leave the state space."""
        rows = np.zeros((len(self._kinds), len(states)))
        for coefficient in self._coefficients:
            coefficient.check()
        for row, (step, rate, names) in zip(rows, self._kinds, strict=True):
            first = max(states.start, -step)
            stop = min(states.stop, len(self._states) - step) if self._finite else states.stop
            if first >= stop:
                continue
            function = self._as_function(rate, names)
            if isinstance(function, Constant | Tabulated):
                given = function.table(1) if isinstance(function, Constant) else function.table(stop)[first:]
            else:
                given = tabulate(function.function, range(first, stop), function.what, function.settings)
            floats = read_floats(given, function.what)
            check_rates(floats, function.what, first)
            row[first - states.start : stop - states.start] = floats
        return rows

    def _float_event_rate(self) -> float:
        likely = np.flatnonzero(self._float_law > _NEGLIGIBLE_MASS * self._float_law.max())
        states = range(likely[0], likely[-1] + 1)
        return float(self._float_rates(states).sum(axis=0) @ self._float_law[states.start : states.stop])

    @cached_property
    def _float_truncation(self) -> Truncation:
        birth, death = (  # Millions of copies of a Fraction would be slow to read.
            Constant(nearest_float(rate.value), rate.what) if isinstance(rate, Constant) else rate
            for rate in self._rates
        )
        return Truncation(birth, death, FOR_STARTS)

    @cached_property
    def _float_law(self) -> np.ndarray:
        if self._finite:
            return super()._float_law
        try:
            count = self._float_truncation.extent()
        except LimitError:
            raise _too_wide() from None
        return float_law(self._float_truncation.ladder(count))

    @cached_property
    def _modal_probability(self) -> float:
        question = potential_theory.density(int(self._float_law.argmax()))
        return nearest_float(self._float_truncation.answer(question).value)

    def _draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """By inversion. Under a heavy tail, the law is found as far out as the draws reach."""
        if self._finite:
            return super()._draw_stationary(count, rng)
        uniforms, law, mode = rng.random(count), self._float_law, self._float_law.argmax()
        while (mass := self._modal_probability / law[mode]) < min(uniforms.max(), 1 - _NEGLIGIBLE_MASS):
            if 2 * len(law) > _MOST_START_STATES:
                raise _too_wide()
            law = float_law(self._float_truncation.ladder(2 * len(law)))
        below = np.cumsum(law)
        return np.searchsorted(below, np.minimum(uniforms / mass, 1 - 2**-52) * below[-1], side="right")

    def _as_function(self, rate: Any, names: tuple[str, ...]) -> StateFunction:
        if isinstance(rate, StateFunction):
            return rate
        what = f"the rate of {names[-1]!r}"
        if is_constant(rate):
            return Constant(rate, what)
        return StateFunction(rate, what, settings=self._engine.settings)

    def _checked_states(self) -> int:
        engine = self._engine.first
        return engine.extent() if isinstance(engine, Truncation) else _CHECKED_STATES

    def _chain_holding(self, source: int, target: int) -> AdaptivePrecision | None:
        if self._finite:
            return self._engine
        numeric = isinstance(self._engine.first, Truncation) and not has_symbols([source, target])
        return self._engine.first.with_transient(max(source, target)) if numeric else None


def _check_capacity(capacity: int) -> None:
    advice = "Leave it out for an unbounded process."
    if capacity > MOST_STATES:
        raise LimitError(f"A capacity can be {MOST_STATES:,} at most. {advice}")
    Cost(0, _BYTES_OF_STATE * capacity).check(f"A capacity of {capacity:,}", advice)


def _too_wide() -> LimitError:
    return LimitError(
        "The stationary law spreads over too many states to draw a start from it. Give a start."
    )


def _is_sequence(rate: Any) -> bool:
    return isinstance(rate, Sized) and not (
        isinstance(rate, str | dict) or is_constant(rate) or callable(rate)
    )


def read_capacity(value: Any) -> int:
    if isinstance(value, float) and value == np.inf:
        raise InvalidModelError("capacity is infinite. For an unbounded process, pass capacity=None.")
    return read_count(value, "capacity", least=0)


def _closed_forms(birth: StateFunction, death: StateFunction, settings: Settings) -> Engine:
    from ..solvers.closed_forms.birth_death import BirthDeathForms

    forms = BirthDeathForms(birth, death)
    return (
        ClosedForms(forms, settings) if forms.size is None else Truncation(birth, death, settings, forms.size)
    )


class _Rate(StateFunction):
    """A function that is never called in the one state that the transition cannot leave."""

    def __init__(self, function: Any, what: str, unused: int | None, settings: Settings | None) -> None:
        super().__init__(function, what, settings=settings)
        self._unused = unused

    def _tabulate(self, start: int, stop: int) -> np.ndarray:
        before = int(self._unused == start)
        after = int(self._unused == stop - 1 and stop - start > before)
        called = super()._tabulate(start + before, stop - after)
        padding = np.zeros(1, dtype=called.dtype)
        return np.concatenate([padding[:before], called, padding[:after]]) if before or after else called


def _read_rates(
    birth: Any, death: Any, size: int | None, settings: Settings | None
) -> tuple[StateFunction, StateFunction]:
    def read(rate: Any, what: str, unused: int | None) -> StateFunction:
        if is_constant(rate) or isinstance(rate, str) or rate is None:
            return Constant(rate, what)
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
