"""Where to cut an unbounded birth-death process.

Mass alone is no guide. A far well of tiny mass is left so slowly that it can make up all of a variance, and
two cuts short of it agree with each other. So a state's *share* in a quantity is its probability, times a
power of the reward, times a power of the time to come back from it to the mode. The cut lies beyond every
noticeable share.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from ...arithmetic.inputs import has_symbols, logarithms, object_array, read_number, signs
from ...arithmetic.settings import Settings
from ...errors import InvalidModelError, LimitError, MarkovError, Message, Option, UnstableModelError
from ...functions.state_function import Constant, FinitelySupported, Identity, StateFunction
from .probes import FINE, PATIENCE, Probes, first_zero, spaced

# In floats these take over a gigabyte. Longer numbers take more memory and time, so fewer are allowed.
_MOST_STATES = {"float": 2**24, "mp": 2**21, "exact": 2**14}

# While the states are this few, and so cheap, they are read until the law has fallen below all floats.
_CHEAP_STATES = 2**16
_FLOAT_RANGE = 760.0  # As a difference of logarithms.
# A reward that looks constant is searched on each of these states for a change: a fraction of a second.
_SEARCHED_FOR_A_CHANGE = 2**20
# Probing starts only here, unless the mass has ended, since early rates say little about the tail.
_NEAR_STATES = 2**10
# Before a process is called unstable, these are searched for a birth rate of 0, which probes can miss.
_SEARCHED_FOR_AN_END = 2**22
# Rewards are probed for a leap until the logarithm of the law has fallen by this much, over 8,000 decades.
# A leap that still counted there would be thousands of digits long.
_DEEPEST = 20_000.0
# The mean has no factor of time, σ² and the bias one, γ two, and the warm-up at most three. A cumulant has
# one fewer than its order, which is its power of the reward.
_HIGHEST_POWER_OF_TIME = 3
# Rates below the first are not followed further. One below the second is about to round to 0.
_SLOWEST_RATE, _UNDERFLOW = 1e-150, 1e-300


def needs_exact(finding: str) -> InvalidModelError:
    return InvalidModelError(Message(finding, " Pass ", Option("arithmetic", "exact"), "."))


def check_rates(rates: np.ndarray, what: str, first_state: int = 0) -> None:
    values = signs(rates)
    if values.min(initial=0) < 0:
        position = int(np.argmax(values < 0))
        raise InvalidModelError(
            f"{what.capitalize()} is negative in state {position + first_state}: {rates[position]}. "
            "A rate must be zero or more."
        )


def check_true_stop(birth: StateFunction, stop: int, wanted: int) -> None:
    """That the birth rate of 0 in one state is no rounding, where a state beyond it is wanted."""
    if stop and not has_symbols(birth.table(stop)[-1:]) and 0 < abs(birth.table(stop)[-1]) < _UNDERFLOW:
        raise LimitError(
            Message(
                f"The birth rate underflows to 0 in state {stop:,}, so floats cannot reach "
                f"state {wanted:,}. Write the rate with mpmath's functions, and pass ",
                Option("digits"),
                ".",
            )
        )


class Tail:
    """The states as far as the mass goes are *tabulated*, each of them. Those beyond are only probed.

    `size` is the number of states if a birth rate of zero ends the chain, and otherwise None.
    `heavy` says that the stationary law falls only as a power of the state.
    """

    def __init__(
        self, birth: StateFunction, death: StateFunction, settings: Settings, size: int | None
    ) -> None:
        self._birth, self._death = birth, death
        self._depth = (settings.goal_digits + 7) * math.log(10)
        self.size, self._open_ended = size, size is None
        self._power, self._last_rise = math.inf, 0
        self._changes: dict[StateFunction, int] = {}
        self._surges: dict[tuple[StateFunction, int], int] = {}
        self.most_states = _MOST_STATES[settings.arithmetic]
        if size is not None:
            return
        self._tabulate(64)
        while self.size is None and len(self._logs) < _NEAR_STATES and not self._fallen(_FLOAT_RANGE):
            self._tabulate(2 * len(self._logs))
        if self.size is not None:
            return
        self._probes = Probes(birth, death, len(self._logs))
        if not (self._probes.falls or self._probes.stop or self._fallen(self._depth)):
            raise LimitError("The rates are too large to find where the stationary law lies. Rescale time.")
        try:
            self._power, self._last_rise = self._probes.power(), self._probes.last_rise(self.most_states)
        except UnstableModelError:
            if not self._find_end():
                raise

    @property
    def heavy(self) -> bool:
        return self._power < math.inf and self.size is None

    @property
    def leaves_states_behind(self) -> bool:
        return self.size is not None or self._logs[0] == -np.inf

    def rates(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        birth, death = self._birth.table(count), self._death.table(count)
        if self._open_ended and (has_symbols(birth) or has_symbols(death)):
            raise needs_exact("A rate has symbols in some states only.")
        check_rates(birth[:-1], self._birth.what)
        check_rates(death[1:], self._death.what, first_state=1)
        return birth, death

    def whole_chain(self, functions: Sequence[StateFunction], points: Sequence[int]) -> int | None:
        """The number of states, if births stop and no reward overflows before they do."""
        furthest = max(points, default=0)
        self._check_limit(furthest)
        self._tabulate_mass()
        if self.size is None:
            return None
        if furthest >= self.size:
            check_true_stop(self._birth, self.size - 1, furthest)
            return furthest + 1
        overflows = self._open_ended and any(_overflow(function, self.size) for function in functions)
        return None if overflows else self.size

    def extent(
        self, functions: Sequence[StateFunction], points: Sequence[int], order: int = 2
    ) -> tuple[int, int]:
        """The mode, and a number of states that should hold all that matters to a question."""
        furthest = max([*points, *map(self._first_change, functions), 0])
        self._check_limit(furthest)
        self._tabulate_mass()
        if self.heavy:
            mode = int(np.argmax(self._logs))
            return mode, max(2 * mode, 2 * furthest, self._last_rise, _NEAR_STATES)
        surge = max((self._surge(function, order) for function in functions), default=0)
        while self._may_go_on(reach := self._reach(None, furthest, order), max(furthest, surge)):
            self._tabulate(min(2 * len(self._logs), self.most_states))
        reach = max([reach, *(self._reach(function, furthest, order) for function in functions)])
        furthest = max(furthest, surge)
        return int(np.argmax(self._logs)), max(reach, furthest + furthest // 4) + 8

    def overflow(self, function: StateFunction, count: int, points: Sequence[int]) -> int | None:
        """The state below `count` at which a steadily growing function leaves the range of floats.

        None if there is none, or if the states before it are no guide to those after.
        """
        if not (end := _overflow(function, count)):
            return None
        beyond = self._logs[end // 2 :]
        if np.any(beyond > np.minimum.accumulate(beyond) + math.log(1e4)):
            return None
        if end // 2 <= max([int(np.argmax(self._logs)), self._first_change(function), *points]):
            return None
        step = end // 8
        earlier, later = np.diff(logarithms(function.table(end)[[-1 - 2 * step, -1 - step, -1]]).clip(-1e300))
        return end if 0 < later <= 1.01 * earlier else None

    def keeps_its_form_beyond(self, state: int) -> bool:
        """Whether a sum that grows up to this state can be taken to grow for ever."""
        if self.size is not None:
            return False
        if self.heavy:
            return self._probes.power_at(state) >= self._power * (1 - 1e-3)
        return self._probes.falls_no_faster_beyond(state)

    def _check_limit(self, state: int) -> None:
        if state >= max(self.most_states // 2, self.size or 0):
            raise LimitError(
                f"The question concerns a state beyond {self.most_states // 2:,}, which is the limit."
            )

    def _tabulate(self, count: int) -> None:
        """Find the logarithms of the stationary weights on so many states, and of the times to the mode."""
        stops = np.flatnonzero(_prefix(self._birth, count, until_zero=True) == 0)
        if len(stops):
            count = self.size = int(stops[0]) + 1
        birth, death = self.rates(count)
        ratios = logarithms(birth[:-1]) - logarithms(death[1:])
        lowest = int(np.flatnonzero(ratios == np.inf).max(initial=-1)) + 1
        self._logs = np.concatenate([np.full(lowest, -np.inf), [0.0], np.cumsum(ratios[lowest:])])
        self._logs -= self._logs.max()
        self._times: np.ndarray | None = None
        self._reaches: dict[tuple[StateFunction | None, int, int], int] = {}

    def _fallen(self, depth: float) -> bool:
        return bool(self._logs[-1] < -depth)

    def _tabulate_mass(self) -> None:
        while self.size is None:
            count = len(self._logs)
            depth = max(_FLOAT_RANGE if count < _CHEAP_STATES else 0, 1.75 * self._depth)
            if count > self._last_rise and (self._fallen(depth) or (self.heavy and count >= _NEAR_STATES)):
                return
            if max(count, self._last_rise) < self.most_states:
                self._tabulate(2 * count)
            elif not self._find_end():
                raise LimitError(
                    f"The stationary law spreads beyond {self.most_states:,} states, or rises again far out. "
                    "Give a capacity, or exact rates (Fractions) for a closed form."
                )

    def _find_end(self) -> bool:
        """Whether births stop at a state that the probes passed over."""
        end = first_zero(self._birth, min(_SEARCHED_FOR_AN_END, self.most_states))
        if end is not None:
            self._tabulate(end + 1)
        return end is not None

    def _may_go_on(self, reach: int, needed: int) -> bool:
        """Whether states beyond the table may have a share. Under rates that die away, all of them do."""
        count = len(self._logs)
        if self.size is not None or count >= self.most_states:
            return False
        return needed >= count - 1 or (reach >= count - 1 and self._death.table(count)[-1] > _SLOWEST_RATE)

    def _reach(self, function: StateFunction | None, anchor: int, order: int) -> int:
        """The last tabulated state with a noticeable share, among those from `anchor` and the mode on."""
        first = min(max(anchor, int(np.argmax(self._logs)) + 1), len(self._logs) - 1)
        if (function, first, order) not in self._reaches:
            logs, times = self._logs[first:], self._times_to_mode()[first:]
            sizes = self._excess(function)[first:] if function else np.zeros(1)
            last = 0
            for power in range(1, order + 1) if function else (0,):
                shares = logs + power * sizes
                for _ in range(max(_HIGHEST_POWER_OF_TIME + 1, order)):
                    last += int(np.flatnonzero(shares[last:] > shares.max() - self._depth).max(initial=0))
                    shares += times
            self._reaches[function, first, order] = first + last
        return self._reaches[function, first, order]

    def _times_to_mode(self) -> np.ndarray:
        """Their logarithms, from the states above the mode. Whitt (1992), eqs. 10 and 11."""
        if self._times is None:
            first = int(np.argmax(self._logs)) + 1
            logs, deaths = self._logs[first:], logarithms(self._death.table(len(self._logs))[first:])
            steps = np.logaddexp.accumulate(logs[::-1])[::-1] - logs - deaths
            self._times = np.concatenate([np.zeros(first), np.logaddexp.accumulate(steps)])
        return self._times

    def _excess(self, function: StateFunction) -> np.ndarray:
        """Roughly the logarithm of how far a reward is from its value at the mode, in each known state."""
        count, mode = len(self._logs), int(np.argmax(self._logs))
        table = _prefix(function, count)
        sizes, known = np.full(count, -np.inf), len(table)
        sizes[:known] = logarithms(table)
        if known > 2 and _overflow(function, count):  # It is taken to go on growing as it did.
            slope = (sizes[known - 1] - max(sizes[known // 2], 0)) / (known - 1 - known // 2)
            sizes[known:] = sizes[known - 1] + slope * np.arange(1, count - known + 1)
        if mode < known:
            sizes = np.maximum(sizes, sizes[mode])
            sizes[:known][table == table[mode]] = -np.inf
        return sizes

    def _surge(self, function: StateFunction, order: int) -> int:
        """The last state beyond the table where a reward leaps up enough to matter, or stops mattering."""
        if isinstance(function, Constant | Identity | FinitelySupported) or self.size is not None:
            return 0
        if (function, order) not in self._surges:
            near = logarithms(_prefix(function, len(self._logs)))
            states, logs, sizes = [len(near) - 1], [self._logs[len(near) - 1]], [near[-1]]
            deadline = time.process_time() + PATIENCE
            with contextlib.suppress(Exception), np.errstate(all="ignore"):  # It may never be needed there.
                for state, weight in self._far_weights():
                    value = read_number(function.function(state), function.what)
                    sizes.append(logarithms(object_array([value]))[0])
                    states.append(state)
                    logs.append(weight)
                    if time.process_time() > deadline:
                        break
            found = 0
            for power in range(1, order + 1):
                shares = np.array(logs) + power * np.array(sizes)
                noticeable = shares > (self._logs[: len(near)] + power * near).max() - self._depth
                # Growth that never pauses is followed by the longer chains themselves.
                rising = noticeable & np.append(True, shares[1:] > shares[:-1] - 1)
                turns = (rising[1:] & ~rising[:-1]) | (noticeable[:-1] & ~noticeable[1:])
                found = max([found, *np.array(states[1:])[turns].tolist()])
            self._surges[function, order] = found
        return self._surges[function, order]

    def _far_weights(self) -> Iterator[tuple[int, float]]:
        """States beyond the table, with estimates of the logarithm of the law."""
        last, weight = len(self._logs) - 1, float(self._logs[-1])
        states, falls = np.array(list(self._probes.falls.items()), dtype=float).T
        for state in spaced(last + 1, FINE):
            weight -= (state - last) * float(np.interp(last, states, falls))
            if weight < -_DEEPEST or state > self.most_states:
                return
            yield state, weight
            last = state

    def _first_change(self, function: StateFunction) -> int:
        if function not in self._changes:
            self._changes[function] = first_change(function, len(self._logs))
        return self._changes[function]


def _overflow(function: StateFunction, count: int) -> int:
    """The state below `count` from which the function is too large for floats, or 0."""
    end = len(_prefix(function, count))
    try:
        with np.errstate(all="ignore"):
            return end if end < count and abs(function.function(end)) == math.inf else 0
    except Exception as error:  # Any other error is reported where the state is needed.
        return end if isinstance(error, OverflowError) else 0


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


def first_change(function: StateFunction, tabulated: int) -> int:
    """Where a function first differs from its value at 0. Truncating before that would hide it whole."""
    if isinstance(function, FinitelySupported):
        return max(function.values, default=0)
    if isinstance(function, Constant | Identity):
        return 0
    table = _prefix(function, tabulated)
    changed = np.flatnonzero(table != table[0])
    if len(changed) or len(table) < tabulated:
        return int(changed[0]) if len(changed) else 0
    level = function.function(0)
    for states in (range(tabulated, _SEARCHED_FOR_A_CHANGE), spaced(_SEARCHED_FOR_A_CHANGE)):
        try:
            first = next((state for state in states if function.function(state) != level), None)
        except Exception:  # It may never be needed there.
            return 0
        if first is not None:
            return first
    return 0
