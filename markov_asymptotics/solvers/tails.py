"""Where an unbounded birth-death process keeps its mass, and whether it has a stationary law at all.

Rates are read on every state as far as the mass goes, and beyond that at probes up to state 1e18.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..arithmetic.given import logarithms, nearest_float, object_array, read_number, signs
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, LimitError, MarkovError, UnstableModelError
from .state_function import Constant, FinitelySupported, Identity, StateFunction

_MOST_STATES = {"float": 2**24, "mp": 2**21, "exact": 2**14}

_FLOAT_RANGE = 760.0  # As a difference of logarithms.
_CHEAP_STATES = 2**16
_SCANNED_STATES = 2**20
_NEAR_STATES = 2**10
_SEARCHED_FOR_AN_END = 2**22
_FINE = 64  # Single states are probed this many times as closely as they are far out.
_DEEPEST = 20_000.0  # Rewards are probed until the logarithm of the law has fallen by this much.
# Multiples of every short period, so that rates which alternate average out.
_WINDOW, _LAST_WINDOW = 120, 2520
_POWER_LAW_PROBE = 10**9
_NOISE = 4e-16  # In the logarithm of a ratio of rounded rates.


def check_rates(rates: np.ndarray, what: str, first_state: int = 0) -> None:
    values = signs(rates)
    if values.min(initial=0) < 0:
        position = int(np.argmax(values < 0))
        raise InvalidModelError(
            f"{what.capitalize()} is negative in state {position + first_state}: {rates[position]}. "
            "A rate must be zero or more."
        )


class Tail:
    """`size` is the number of states if a birth rate of zero ends the chain, and otherwise None.

    `heavy` says that the stationary law falls only as a power of the state.
    """

    def __init__(
        self, birth: StateFunction, death: StateFunction, settings: Settings, size: int | None
    ) -> None:
        self._birth, self._death = birth, death
        self._depth = (settings.goal_digits + 10) * math.log(10)
        self.size = size
        self.heavy = False
        self._changes: dict[StateFunction, int] = {}
        self._surges: dict[StateFunction, int] = {}
        self._falls: dict[int, float] = {}
        self.most_states = _MOST_STATES[settings.arithmetic]
        if size is not None:
            return
        self._survey(64)
        while self.size is None and len(self._logs) < _NEAR_STATES and not self._fallen(_FLOAT_RANGE):
            self._survey(2 * len(self._logs))
        self._last_rise = 0
        try:
            self._last_rise = 0 if self.size else self._probe()
        except UnstableModelError:
            end = _first_zero(birth, min(_SEARCHED_FOR_AN_END, self.most_states))
            if end is None:
                raise
            self._survey(end + 1)

    @property
    def leaves_states_behind(self) -> bool:
        return self.size is not None or self._logs[0] == -np.inf

    def rates(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        birth, death = self._birth.table(count), self._death.table(count)
        check_rates(birth[:-1], self._birth.what)
        check_rates(death[1:], self._death.what, first_state=1)
        return birth, death

    def extent(self, functions: Sequence[StateFunction], points: Sequence[int]) -> tuple[int, int]:
        """The mode, and a number of states that should hold all that matters to a question."""
        changes = [] if self.size else [self._first_change(function) for function in functions]
        furthest = max([*points, *changes, 0])
        if furthest >= max(self.most_states // 2, self.size or 0):
            raise LimitError(
                f"The question concerns a state beyond {self.most_states // 2:,}, which is the limit."
            )
        self._survey_mass()
        if self.size is not None:
            return 0, max(self.size, max(points, default=0) + 1)
        mode = int(np.argmax(self._logs))
        if self.heavy:
            return mode, max(2 * mode, 2 * furthest, self._last_rise, _NEAR_STATES)
        reach = max(self._reach(function) for function in [Identity(), *functions])
        furthest = max([furthest, *map(self._surge, functions)])
        return mode, max(reach, furthest + furthest // 4) + 8

    def overflow(self, function: StateFunction, count: int, points: Sequence[int]) -> int | None:
        """The state below `count` at which a steadily growing function leaves the range of floats.

        None if there is none, or if the states before it are no guide to those after.
        """
        end = len(table := _prefix(function, count))
        if end == count or not _overflows(function, end):
            return None
        if end // 2 <= max(
            int(np.argmax(self._logs)), self._last_rise, self._first_change(function), *points
        ):
            return None
        step = end // 8
        earlier, later = np.diff(logarithms(table[[-1 - 2 * step, -1 - step, -1]]).clip(-1e300))
        return end if 0 < later <= 1.01 * earlier else None

    def falls_no_faster_beyond(self, state: int) -> bool:
        here = self._fall(state, _WINDOW)
        return here is not None and all(f <= here + 1e-12 for s, f in self._falls.items() if s > state)

    def _surge(self, function: StateFunction) -> int:
        """A state beyond the survey where `function` has leapt up enough to matter again, or 0."""
        if isinstance(function, Constant | Identity | FinitelySupported):
            return 0
        if function not in self._surges:
            sizes = logarithms(_prefix(function, len(self._logs)))
            shares = self._logs[: len(sizes)] + 2 * sizes
            noticeable, last = shares.max() - self._depth, shares[-1]
            found, rising, deadline = 0, last > noticeable, time.process_time() + 0.25
            with contextlib.suppress(Exception), np.errstate(all="ignore"):  # As in _sample.
                for state, weight in self._far_weights():
                    value = read_number(function.function(state), function.what)
                    share = weight + 2 * logarithms(object_array([value]))[0]
                    # Growth that never pauses is followed by the longer chains themselves.
                    was_rising, rising = rising, share > max(noticeable, last - 1)
                    found, last = state if rising and not was_rising else found, share
                    if time.process_time() > deadline:
                        break
            self._surges[function] = found
        return self._surges[function]

    def _far_weights(self) -> Iterator[tuple[int, float]]:
        """States beyond the survey, with estimates of the logarithm of the law."""
        last, weight = len(self._logs) - 1, float(self._logs[-1])
        states, falls = np.array(list(self._falls), dtype=float), np.array(list(self._falls.values()))
        for state in _probes(last + 1, _FINE):
            weight -= (state - last) * float(np.interp(last, states, falls))
            if weight < -_DEEPEST or state > self.most_states:
                return
            yield state, weight
            last = state

    def _first_change(self, function: StateFunction) -> int:
        if function not in self._changes:
            self._changes[function] = _first_change(function, len(self._logs))
        return self._changes[function]

    def _survey(self, count: int) -> None:
        """Find the logarithms of the stationary weights on so many states."""
        stops = np.flatnonzero(_prefix(self._birth, count, until_zero=True) == 0)
        if len(stops):
            count = self.size = int(stops[0]) + 1
        birth, death = self.rates(count)
        ratios = logarithms(birth[:-1]) - logarithms(death[1:])
        lowest = int(np.flatnonzero(ratios == np.inf).max(initial=-1)) + 1
        self._logs = np.concatenate([np.full(lowest, -np.inf), [0.0], np.cumsum(ratios[lowest:])])
        self._logs -= self._logs.max()

    def _fallen(self, depth: float) -> bool:
        return bool(self._logs[-1] < -depth)

    def _survey_mass(self) -> None:
        while self.size is None:
            count = len(self._logs)
            depth = max(_FLOAT_RANGE if count < _CHEAP_STATES else 0, 1.5 * self._depth)
            if count > self._last_rise and (self._fallen(depth) or (self.heavy and count >= _NEAR_STATES)):
                return
            if count >= self.most_states:
                raise LimitError(
                    f"The stationary law spreads beyond {self.most_states:,} states. Give a capacity, "
                    "or exact rates (Fractions) for a closed form."
                )
            self._survey(2 * count)

    def _reach(self, function: StateFunction) -> int:
        """The last surveyed state with a noticeable share in the second moment of `function`."""
        sizes = logarithms(_prefix(function, len(self._logs)))
        shares = self._logs[: len(sizes)] + 2 * sizes
        return int(np.flatnonzero(shares > shares.max(initial=-np.inf) - self._depth).max(initial=0))

    def _probe(self) -> int:
        """Judge the far tail, and return a state beyond which the law was only seen to fall."""
        falls = self._falls
        for state in _probes(len(self._logs)):
            fall = self._fall(state, min(_WINDOW, state))
            if fall is None:
                break
            if fall == math.inf:  # Births stop: nothing beyond can be reached.
                return state + _WINDOW
            falls[state] = fall
        if falls:
            self._judge(falls)
        elif not self._fallen(self._depth):
            raise LimitError("The rates are too large to find where the stationary law lies. Rescale time.")
        rising = (s for s, fall in falls.items() if fall <= (0 if s <= _POWER_LAW_PROBE else -_NOISE))
        return 2 * max([0, *rising, *self._narrow_rises(max(falls, default=0))])

    def _narrow_rises(self, last: int) -> Iterator[int]:
        """States between the windows where births outpace deaths for a while."""
        if isinstance(self._birth, Constant) and isinstance(self._death, Constant):
            return
        birth, death = self._birth.function, self._death.function
        with contextlib.suppress(Exception):  # As in _sample.
            for state in _probes(len(self._logs), _FINE):
                if state > min(last, self.most_states // 4):
                    return
                windows = (8, _WINDOW, min(_LAST_WINDOW, state // _FINE + 1))
                if birth(state) > death(state + 1) and all((self._fall(state, w) or 0) < 0 for w in windows):
                    yield state

    def _judge(self, falls: dict[int, float]) -> None:
        """By Raabe's test: a law that falls like `n**-power` has finite mass only for a power above 1."""

        def power(state: int) -> float:
            fall = self._fall(state, min(_LAST_WINDOW, state))
            return state * (falls[state] if fall is None else fall)

        last = max(falls)
        # Far out, a small power drowns in the rounding of the rates, and a large one does not.
        if power(last) > max(100.0, last * _NOISE):
            return
        middle = max((state for state in falls if state <= _POWER_LAW_PROBE), default=last)
        if power(last) < -max(100.0, last * _NOISE) or power(middle) < -1e-3:
            raise _unstable(last, "grows, as births outpace deaths: the process is transient")
        if power(middle) < 1.001:
            raise _unstable(last, "falls too slowly to have a finite sum: it is null recurrent at best")
        self.heavy = power(middle) < 1e3

    def _fall(self, state: int, window: int) -> float | None:
        """The mean of `log(death / birth)` from here on, or None where the rates cannot be had."""
        states = range(state, state + window)
        births = _sample(self._birth.function, states)
        deaths = _sample(self._death.function, range(state + 1, state + window + 1))
        if births is None or deaths is None:
            return None
        if births.min() <= 0 or deaths.min() < 0:
            return math.inf
        with np.errstate(all="ignore"):
            return float(np.log(np.minimum(deaths / births, 1e300)).mean())


def _unstable(state: int, finding: str) -> UnstableModelError:
    return UnstableModelError(
        f"There is no stationary law. As far out as state {state:.0e}, its would-be weight {finding}. "
        "Make the death rates exceed the birth rates for large states, or give a capacity."
    )


def _probes(first: int, fineness: int = 2) -> Iterator[int]:
    while first < 2**61:
        yield first
        first += max(first // fineness, 1)


def _first_zero(rate: StateFunction, count: int) -> int | None:
    """Among so many states, or as many as can be read in a few seconds."""
    if isinstance(rate, Constant):
        return None
    deadline = time.process_time() + 2
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # As in _sample.
        for first in range(0, count, _NEAR_STATES):
            values = list(map(rate.function, range(first, first + _NEAR_STATES)))
            if 0 in values:
                return first + values.index(0)
            if time.process_time() > deadline:
                break
    return None


def _overflows(function: StateFunction, state: int) -> bool:
    try:
        with np.errstate(all="ignore"):
            return bool(abs(function.function(state)) == math.inf)
    except Exception as error:  # Any other fault is reported where the state is needed.
        return isinstance(error, OverflowError)


def _sample(function: Callable[[int], Any], states: range) -> np.ndarray | None:
    """Floats, or None if the function fails, gets extreme or gets slow, as `2**n` does far out."""
    deadline = time.process_time() + 0.25
    values = []
    try:
        with np.errstate(all="ignore"):
            for state in states:
                values.append(nearest_float(function(state)))
                if not abs(values[-1]) < 1e150 or (state % 64 == 0 and time.process_time() > deadline):
                    return None
    except Exception:  # These states may never be needed. If they are, the fault is reported then.
        return None
    return np.array(values)


def _prefix(function: StateFunction, count: int, until_zero: bool = False) -> np.ndarray:
    """The table up to `count`, or up to where the function fails, as `exp(n)` does in a far tail."""
    try:
        return function.table(count)
    except MarkovError:
        good, bad = 0, count
        while bad - good > 1:
            middle = (good + bad) // 2
            try:
                function.table(middle)
                good = middle
            except MarkovError:
                bad = middle
        if not good or (until_zero and np.all(function.table(good) != 0)):
            raise
        return function.table(good)


def _first_change(function: StateFunction, surveyed: int) -> int:
    """Where a function first differs from its value at 0. Truncating before that would hide it whole."""
    if isinstance(function, FinitelySupported):
        return max(function.values, default=0)
    if isinstance(function, Constant | Identity):
        return 0
    table = _prefix(function, surveyed)
    changed = np.flatnonzero(table != table[0])
    if len(changed) or len(table) < surveyed:
        return int(changed[0]) if len(changed) else 0
    level = function.function(0)
    for states in (range(surveyed, _SCANNED_STATES), _probes(_SCANNED_STATES)):
        try:
            first = next((state for state in states if function.function(state) != level), None)
        except Exception:  # As in _sample.
            return 0
        if first is not None:
            return first
    return 0
