"""What an unbounded birth-death process does in far states, of which only some can be read.

These states may never be needed, so a function that fails in one ends the probing and raises nothing.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator

import numpy as np

from ...arithmetic.inputs import nearest_float
from ...errors import UnstableModelError
from ...functions.state_function import Constant, StateFunction
from ...functions.whole_arrays import on_arrays

# Single states are probed this many times as closely as they are far out: 1.6% apart. Some 500 calls
# then cover the first few million states. A narrower well can be missed.
FINE = 64
# Rates are read on each of these states, wherever the mass lies, as that takes only milliseconds.
_ALL_READ = 2**15
_BLOCK = 2**11
# Multiples of every short period, so that rates which alternate average out.
_WINDOW, _LAST_WINDOW = 120, 2520
_STEEP_RISE = 10.0  # In the logarithm of the law: more than alternating rates usually give.
# Here a power law has taken its final form, and `death / birth` still shows the power to seven digits.
_POWER_LAW_PROBE = 10**9
# So the probes cannot tell a power much nearer to 1 from 1 itself, where the sum is infinite.
_LEAST_POWER = 1 + 1e-5
# The last probes, which span two decades of states, must agree that the law rises before it is unstable.
_AGREEING_PROBES = 12
_NOISE = 4e-16  # In the logarithm of a ratio of rounded rates.
_LARGEST_RATE = 1e150  # Products and quotients of two smaller rates stay within floats.
_LAST_PROBE = 2**61  # About 2e18. States further out could overflow a 64-bit integer.
# Seconds for one probe, and for the search for a birth rate of 0. Only functions that get slow take them.
PATIENCE, _PATIENCE_FOR_AN_END = 0.25, 2.0


class Probes:
    """The rates from the state `first` on. A *fall* is the mean of `log(death / birth)` over a window.

    `stop` is a state before which births were seen to stop, or 0.
    """

    def __init__(self, birth: StateFunction, death: StateFunction, first: int) -> None:
        self._birth, self._death, self._first = birth, death, first
        self.falls: dict[int, float] = {}
        self.stop = 0
        for state in spaced(first):
            fall = self._fall(state, min(_WINDOW, state))
            if fall is None:
                break
            if fall == math.inf:
                self.stop = state + _WINDOW
                break
            self.falls[state] = fall

    def power(self) -> float:
        """`p` if the law falls like `n**-p`, or infinity if faster. Its sum is finite only for `p > 1`."""
        if self.stop or not self.falls:
            return math.inf
        last = max(self.falls)
        # Far out, a small power drowns in the rounding of the rates, and a large one does not.
        clear = max(100.0, last * _NOISE)
        if self.power_at(last) > clear:
            return math.inf
        probe = last
        if self.power_at(last) >= -clear:
            probe = max((state for state in self.falls if state <= _POWER_LAW_PROBE), default=last)
        power = self.power_at(probe)
        if power >= _LEAST_POWER:
            return power if power < 1e3 else math.inf
        before = [state for state in self.falls if state <= probe][-_AGREEING_PROBES:]
        rising = [self.falls[state] < 0 for state in before]
        if np.count_nonzero(np.diff(rising)) > 2 and power < -clear:
            return math.inf  # The rates take turns to lead, so all that is known is that the law rises again.
        if power < -1e-3:
            raise _unstable(last, "grows, as births outpace deaths: the process is transient")
        raise _unstable(last, "falls too slowly to have a finite sum: it is null recurrent at best")

    def power_at(self, state: int) -> float:
        """By Raabe's test."""
        fall = self._fall(state, min(_LAST_WINDOW, state))
        return state * (self.falls.get(state, math.nan) if fall is None else fall)

    def last_rise(self, most_states: int) -> int:
        """A state beyond which the law was only seen to fall."""
        if self.stop:
            return self.stop
        rises = [s for s, fall in self.falls.items() if fall <= (0 if s <= _POWER_LAW_PROBE else -_NOISE)]
        if not isinstance(self._birth, Constant) or not isinstance(self._death, Constant):
            last = min(max(self.falls, default=0), most_states // 4)
            rises += [self._last_near_rise(), *self._narrow_rises(last)]
        return 2 * max(rises, default=0)

    def falls_no_faster_beyond(self, state: int) -> bool:
        here = self._fall(state, _WINDOW)
        return here is not None and all(f <= here + 1e-12 for s, f in self.falls.items() if s > state)

    def _last_near_rise(self) -> int:
        found = 0
        for first in range(self._first, _ALL_READ, _BLOCK):
            falls = self._falls_on(range(first, first + _BLOCK + _WINDOW))
            if falls is None:
                break
            if math.inf in falls:
                return first + _BLOCK
            logs = -np.cumsum(np.append(0, falls))
            steep = logs - np.minimum.accumulate(logs) > _STEEP_RISE
            if steep.any() or np.any(logs[_WINDOW:] > logs[:-_WINDOW]):
                found = first + _BLOCK
        return found

    def _narrow_rises(self, last: int) -> Iterator[int]:
        """States between the windows where births outpace deaths for a while."""
        birth, death = self._birth.function, self._death.function
        with contextlib.suppress(Exception):
            for state in spaced(self._first, FINE):
                if state > last:
                    return
                windows = (8, _WINDOW, min(_LAST_WINDOW, state // FINE + 1))
                if birth(state) > death(state + 1) and all((self._fall(state, w) or 0) < 0 for w in windows):
                    yield state

    def _fall(self, state: int, window: int) -> float | None:
        falls = self._falls_on(range(state, state + window))
        return None if falls is None else float(falls.mean())

    def _falls_on(self, states: range) -> np.ndarray | None:
        """Infinite if births stop, and None where the rates cannot be had."""
        births = _floats(self._birth, states)
        deaths = _floats(self._death, range(states.start + 1, states.stop + 1))
        if births is None or deaths is None:
            return None
        if births.min() <= 0 or deaths.min() < 0:
            return np.array([math.inf])
        with np.errstate(all="ignore"):
            return np.log(np.minimum(deaths / births, 1e300))


def _unstable(state: int, finding: str) -> UnstableModelError:
    return UnstableModelError(
        f"There is no stationary law. As far out as state {state:.0e}, its would-be weight {finding}. "
        "Make the death rates exceed the birth rates for large states, or give a capacity."
    )


def spaced(first: int, fineness: int = 2) -> Iterator[int]:
    while first < _LAST_PROBE:
        yield first
        first += max(first // fineness, 1)


def first_zero(rate: StateFunction, count: int) -> int | None:
    """Among so many states, or as many as can be read in a few seconds."""
    if isinstance(rate, Constant):
        return None
    deadline = time.process_time() + _PATIENCE_FOR_AN_END
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        for first in range(0, count, _BLOCK):
            values = list(map(rate.function, range(first, first + _BLOCK)))
            if 0 in values:
                return first + values.index(0)
            if time.process_time() > deadline:
                break
    return None


def _floats(rate: StateFunction, states: range) -> np.ndarray | None:
    """None if the rate fails, gets extreme or gets slow, as `2**n` does far out."""
    deadline = time.process_time() + PATIENCE
    if isinstance(rate, Constant):
        constant = nearest_float(rate.value)
        return np.full(len(states), constant) if abs(constant) < _LARGEST_RATE else None
    if states.stop <= 2 * _ALL_READ and (found := on_arrays(rate.function, states, exact=True)) is not None:
        return found
    parts = []
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        for first in range(0, len(states), _WINDOW):
            parts.append(np.fromiter(map(rate.function, states[first : first + _WINDOW]), float))
            if not abs(parts[-1]).max() < _LARGEST_RATE or time.process_time() > deadline:
                return None
        return np.concatenate(parts)
    return None
